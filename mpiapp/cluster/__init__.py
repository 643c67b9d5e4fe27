"""Hand batches to ranks, and stop in time. The only importer of mpi4py."""
