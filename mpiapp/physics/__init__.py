"""The physics: models, lattices, starting configurations and exact results. No files, no MPI.

Begin with `system`, which puts a model (`model`, `builtin`, `custom`) on a lattice (`lattice`).
`critical` and `condensation` find critical densities, and `stationary` the stationary state.
"""
