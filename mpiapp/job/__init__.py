"""A job file becomes a list of checked ensembles. No numba, no MPI."""
