"""Draw the site that a particle hops to."""

from typing import Any

import numpy as np

from mpiapp.jit import inline


@inline
def neighbour(links: Any, site: int, uniform: float) -> Any:
    """A neighbour of `site`, in proportion to the shares of these `Links`."""
    if len(links.to) == 0:
        other = np.int64(uniform * (links.sites - 1))
        return other + (other >= site)
    if links.degree:
        entry = site * links.degree + _turn(links, links.degree, uniform)
        return np.int64(links.to[np.uint64(entry)])
    first = np.int64(links.first[np.uint64(site)])
    degree = np.int64(links.first[np.uint64(site + 1)]) - first
    return np.int64(links.to[np.uint64(first + _turn(links, degree, uniform))])


@inline
def _turn(links: Any, degree: Any, uniform: float) -> Any:
    place = uniform * degree
    return np.int64(place >= 2 * links.p_left) if place < 2 else np.int64(place)
