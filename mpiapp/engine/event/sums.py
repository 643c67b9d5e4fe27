"""A binary tree of sums in an array: node ``k`` is the sum of nodes ``2k`` and ``2k + 1``.

The root is node 1. The second half of the array holds the leaves, whose number need not be a power
of two.
"""

from typing import Any

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.jit import inline


@inline
def add_up(tree: Floats) -> None:
    for node in range(len(tree) // 2 - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]


@inline
def set_leaf(tree: Floats, leaf: Any, value: float) -> None:
    node, one = np.uint64(len(tree) // 2 + leaf), np.uint64(1)
    while node > one:
        tree[node] = value
        value += tree[node ^ one]
        node >>= one
    tree[1] = value


@inline
def pick(tree: Floats, below: int, uniform: float) -> Any:
    """Choose one of the leaves under the node `below`, in proportion to its value."""
    leaves, node, one = np.uint64(len(tree) // 2), np.uint64(below), np.uint64(1)
    rest = uniform * tree[node]
    while node < leaves:
        node += node
        left = tree[node]
        # Rounding must not lead into a branch where nothing can hop.
        right = (rest >= left) & (tree[node + one] > 0)
        rest -= left * right
        node += np.uint64(right)
    return np.int64(node - leaves)
