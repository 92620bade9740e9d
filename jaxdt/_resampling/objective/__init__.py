"""Minimise and resample any sum over rows or pairs, given only its value and its gradient.

`axes` finds coordinates in which no unit matters, and `descent` runs a batch of lanes in them.
`estimate` alternates the two. `analysis` adds standard errors, and `checks` the warnings.
"""
