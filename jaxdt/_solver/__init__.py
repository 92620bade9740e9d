"""Exact minimisation of many losses at once."""
