"""The steps of the search, one to a file. `search/table.py` lists them in order."""
