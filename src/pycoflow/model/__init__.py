"""The problem as arrays, with their invariants."""
