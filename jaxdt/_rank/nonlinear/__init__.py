"""The rank estimator for a nonlinear model, by Gauss–Newton steps. Start at `problem`."""
