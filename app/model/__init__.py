"""The problem as integers and arrays. Bandwidths and amounts count thousandths."""
