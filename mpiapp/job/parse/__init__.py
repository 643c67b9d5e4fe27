"""Turns the text and the files of a job into typed values. Nothing here knows any physics.

A job file is read by `toml_file`, a single value by `values`, and a formula by `formula`. The files
that a job names are read by `edges` and `site_values`, which share `user_files`.
"""
