"""Sums over pairs of rows, in pure JAX."""
