"""The public functions: each checks its input, calls an estimator and returns a result."""
