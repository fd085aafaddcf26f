"""The table that names the methods. It loads nothing, so that `--help` can show it."""

ORDERS = ("fifo", "scf", "ncf", "lcf", "sebf", "bssi", "critical-path")
POLICIES = ("varys", "aalo", "fair", "srpt", "sincronia-online")
METHODS = ("auto", "paper", *ORDERS, *POLICIES)

COMPARED = ("auto", "paper", "bssi", "sebf", "fifo", "varys", "aalo", "fair")
"""What `compare` runs by default."""
