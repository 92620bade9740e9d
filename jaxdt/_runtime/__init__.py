"""Run the core's functions on NumPy arrays, on whichever devices and cores there are.

`planning` chooses a program's shapes, `dispatch` splits the problems into calls of those shapes,
and `program` is what one call runs. `compiling` builds it, or finds it in `disk_cache`.
"""
