"""Lower bounds. `docs/bounds.md` proves each one."""
