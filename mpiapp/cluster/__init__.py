"""Shares a job's batches among MPI ranks, and stops in time. Only this package imports mpi4py.

Begin with `driver`, which describes a whole run as rank 0 sees it.
"""
