"""What local search and branch and bound share: the problem as arrays, and a partial assignment."""
