"""The rank estimator, from validated samples to estimates and findings. Start at `analysis`."""
