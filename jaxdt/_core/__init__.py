"""The loss and its solver, in pure JAX. Nothing here calls the host or reads a table.

Read `loss` first, and then `solve`. `kernels` sums over pairs of rows, and `solver` minimises.
`likelihood` and `permutation_chain` serve the NPMLE and the tau test.
"""
