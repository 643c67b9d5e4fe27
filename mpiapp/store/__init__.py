"""Reads and writes a run's folder: its checkpoints and ``results.h5``.

Begin with `inventory`, which finds out what a folder holds. This package does not import MPI, and
does not know how a batch is simulated. "Tables" are an ensemble's datasets that need no trajectory,
such as its sample times. "Rows" are the datasets to which each batch adds.
"""

from mpiapp.store.results import Results, load

__all__ = ["Results", "load"]
