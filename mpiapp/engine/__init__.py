"""Advance a batch of trajectories and record it. This layer uses no files and no MPI.

Begin with `batch`, which joins a kernel to a recorder. `interface` says what a kernel must offer,
and `scalar` is the simplest one.
"""
