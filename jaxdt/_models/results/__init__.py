"""What every result with coefficients shares: its tables, tests and JSON."""
