"""An ensemble's specification, sample times, metadata and arrays. This needs no numba or files."""
