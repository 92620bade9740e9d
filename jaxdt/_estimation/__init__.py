"""From validated samples to estimates, covariances and diagnostics. Start at `analysis`."""
