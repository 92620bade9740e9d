"""Rank regression: `fit`, `fit_formula`, `fit_batch` and `compare`, and their results."""
