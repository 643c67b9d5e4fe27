"""The mean occupation of the sites of a graph, as a function of their degree."""

import numpy as np

from mpiapp.arrays import Floats, Integers
from mpiapp.data.averaging import student_factor
from mpiapp.data.ensemble import Ensemble
from mpiapp.physics.stored import unequal_degrees

BINS_PER_OCTAVE = 4
"""Large degrees of random graphs are binned, since each occurs in only a few realisations. With
four bins in each factor of two, every degree up to 7 has a bin of its own."""


def degrees_of(ensemble: Ensemble) -> Integers | None:
    """Each site's degree as ``[batch, site]``, for a random graph or one of unequal degrees.

    There is only one row if all batches share the graph. Any other lattice gives None.
    """
    if (graphs := ensemble.batch_edges) is not None:
        real = (edges[edges.any(axis=1)] for edges in graphs)  # Rows of zeros are padding.
        return np.array([np.bincount(edges.ravel(), minlength=ensemble.sites) for edges in real])
    degrees = unequal_degrees(ensemble) if ensemble.edges is not None else None
    return None if degrees is None else np.asarray(degrees, np.int64)[None]


def by_degree(degrees: Integers, profiles: Floats) -> tuple[Floats, Floats, Floats]:
    """Average ``profiles[batch, site]`` over the sites of each degree, and over the batches.

    If `degrees` has one row, all batches share a graph, and each degree is a bin of its own.
    Otherwise each batch has its own graph, and there are `BINS_PER_OCTAVE` bins in each factor of
    two of the degree.

    Return three arrays: each bin's mean degree, its mean occupation, and the error of that
    occupation. Every site has the same weight. The error comes from the scatter between the batches
    that have sites in the bin, and is NaN if only one batch has any.
    """
    classes = degrees if len(degrees) == 1 else np.floor(BINS_PER_OCTAVE * np.log2(degrees) + 1e-9)
    found, bins = np.unique(classes, return_inverse=True)
    bins = np.broadcast_to(bins.reshape(degrees.shape), profiles.shape)

    def sums(values: Floats | Integers | float) -> Floats:
        rows = zip(bins, np.broadcast_to(values, bins.shape), strict=True)
        return np.array([np.bincount(row, weights, len(found)) for row, weights in rows])

    counts, masses = sums(1.0), sums(profiles)
    sites, batches = counts.sum(axis=0), (counts > 0).sum(axis=0)
    mean = masses.sum(axis=0) / sites
    # This is the variance of a ratio of two sums, to first order in their fluctuations.
    variance = ((masses - mean * counts) ** 2).sum(axis=0) * batches / np.maximum(batches - 1, 1)
    error = np.sqrt(variance) / sites * student_factor(batches)
    return sums(degrees).sum(axis=0) / sites, mean, error
