"""Everything that tied data need beyond the general solver.

- `merged_kinks` adds up the kinks that coincide, and `tied` minimises over them when few are left.
- `crowded_vertex` finds a vertex at which too many kinks meet for a working set, and `fallback`
  descends to one.
- `minimality` tells a local minimum from a point that is only stationary, from the kinks that
  `tied_pairs` lists.
"""
