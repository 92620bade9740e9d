"""Simulated data, and studies of the estimators on them."""
