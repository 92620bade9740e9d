"""One reader for each family of formats that are not delimited text."""
