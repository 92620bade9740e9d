"""The summaries, tables and JSON that all results share."""
