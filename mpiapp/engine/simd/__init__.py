"""Vector types and operations for numba."""
