"""Arrays, tables, formulas and files become one validated sample."""
