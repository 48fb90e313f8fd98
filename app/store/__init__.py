"""Tables and transactions. `ledger` is the one place where capacity is reserved."""
