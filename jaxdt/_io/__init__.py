"""Read a table from a file, and write one. Start at `read`."""
