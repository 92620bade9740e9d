"""Resampling for any estimator. Nothing here knows of truncation, or of any one loss.

`grouping` says how the rows were sampled, and `units` draws their random weights. `chunks` solves
replicates a chunk at a time. `covariance`, `inference` and `derived` turn them into intervals.
`objective` is the solver for a function that the user wrote.
"""
