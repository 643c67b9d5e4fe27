"""Arrays become estimates with errors. No MPI, no plotting."""
