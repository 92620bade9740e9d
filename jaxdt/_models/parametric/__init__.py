"""`fit_parametric` and its result."""
