"""Turn the results of the analysis into tables, figures and a web page. Nothing is fitted here."""

from mpiapp.analysis.published import Published, published_for, published_values

__all__ = ["Published", "published_for", "published_values"]
