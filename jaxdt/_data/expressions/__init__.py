"""Python expressions in a table's columns, as in limits, `where` and the left side."""
