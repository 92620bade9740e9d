"""Batches of losses, and the ways to their minima. The data's structure chooses the way.

- `line`: one covariate. The kinks are sorted once, and nothing is compiled.
- `ties`: few distinct kinks. They are listed once, and the exact step needs no pass.
- `minimise`: the general solver, which also chooses between itself and `ties`.
- `slow`: the rare problem that the others leave unfinished.
"""
