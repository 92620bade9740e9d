"""From arrays, or a formula and a table, to a validated `Sample` and checked options."""
