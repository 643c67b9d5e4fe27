"""Turn a job file into a list of checked ensembles. This package uses neither numba nor MPI."""
