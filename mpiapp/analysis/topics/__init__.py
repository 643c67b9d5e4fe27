"""The analyses, with one file for each topic."""
