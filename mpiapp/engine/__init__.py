"""Advance a batch of trajectories and record it. No files, no MPI."""
