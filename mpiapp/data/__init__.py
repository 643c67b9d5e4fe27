"""What an ensemble is: its spec, sample times, metadata and arrays. It needs no numba or files."""
