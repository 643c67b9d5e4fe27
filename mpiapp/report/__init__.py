"""Estimates become tables, figures and a page. Nothing is estimated here."""

from mpiapp.analysis.published import Published, published_for, published_values

__all__ = ["Published", "published_for", "published_values"]
