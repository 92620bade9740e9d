"""Delimited text: its encoding, its delimiter, the table within it and the values of cells."""
