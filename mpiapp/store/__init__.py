"""Checkpoints and ``results.h5``. No MPI, and no knowledge of how a batch is simulated."""

from mpiapp.store.results import Results, load

__all__ = ["Results", "load"]
