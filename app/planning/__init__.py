"""The use cases: place, change, fail over and rebalance. They read no store and change nothing."""
