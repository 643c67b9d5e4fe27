"""Models as rate tables, initial states and exact results. No files, no MPI."""
