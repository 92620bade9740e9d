"""Estimators and tests, built on the solver."""
