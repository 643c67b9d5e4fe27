"""Choose the site that a particle hops to."""

from typing import Any

import numpy as np

from mpiapp.jit import inline


@inline
def neighbour(links: Any, site: int, uniform: float) -> Any:
    """Turn a `uniform` number into a neighbour of `site`, with the probabilities of `links`."""
    if len(links.to) == 0:  # This is the complete graph.
        other = np.int64(uniform * (links.sites - 1))
        return other + (other >= site)
    if links.degree:
        entry = site * links.degree + _index(links, links.degree, uniform)
        return np.int64(links.to[np.uint64(entry)])
    first = np.int64(links.first[np.uint64(site)])
    degree = np.int64(links.first[np.uint64(site + 1)]) - first
    return np.int64(links.to[np.uint64(first + _index(links, degree, uniform))])


@inline
def _index(links: Any, degree: Any, uniform: float) -> Any:
    """Turn a `uniform` number into the index of one of `degree` neighbours.

    All are equally likely, except that the first two share their probability in the ratio
    ``p_left : 1 - p_left``.
    """
    place = uniform * degree
    return np.int64(place >= 2 * links.p_left) if place < 2 else np.int64(place)
