"""Batches of losses, and the minimisers that take them to certified local minima.

Start with `choose`, which picks one of three minimisers from the structure of the data:

- `one_covariate` sorts the kinks once, and compiles nothing.
- `ties.tied` merges the kinks that coincide, when few are left, and needs no pass over the pairs.
- `general` runs the solver of `jaxdt._core`, and takes any data.

`interface` has the types that they all share.
"""
