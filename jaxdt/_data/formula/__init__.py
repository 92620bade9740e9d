"""From a formula and a table to a sample. Start at `to_sample`."""
