"""Descriptions of charts and tables as plain data. `mpiapp.report` turns them into files."""
