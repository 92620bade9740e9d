"""`npmle` and its result."""
