"""Orders, core rules, search, and the table that names the methods."""
