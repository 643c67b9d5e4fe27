"""What an ensemble is: its spec, its clock, its metadata and its datasets. No numba, no files."""
