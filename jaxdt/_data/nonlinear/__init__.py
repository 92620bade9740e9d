"""From a nonlinear model and its data to a sample. Start at `to_sample`."""
