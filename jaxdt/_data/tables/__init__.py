"""One view of any table, and the kinds of column that it may hold."""
