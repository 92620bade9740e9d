"""Findings that warn of an estimate or a standard error that cannot be trusted."""
