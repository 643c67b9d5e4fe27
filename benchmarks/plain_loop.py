"""The numba loop that a user would write in an afternoon, as a point of comparison."""

import numba
import numpy as np

from mpiapp.arrays import Array


@numba.njit
def sweeps(m: Array, count: int, pfss: bool, p_left: float, rng: np.random.Generator) -> None:
    """ZRP with b = 5, or PFSS with U = J = 1."""
    size = len(m)
    u_max = np.exp(3.0) if pfss else 6.0
    for _ in range(count * size):
        i = int(rng.random() * size)
        if m[i] == 0:
            continue
        left, right = (i - 1) % size, (i + 1) % size
        if pfss:
            rate = np.exp(2.0 * (int(m[i] > m[left]) + int(m[i] > m[right]) - 1) + (m[i] == 1))
        else:
            rate = 1 + 5 / m[i]
        if rng.random() < rate / u_max:
            m[i] -= 1
            m[left if rng.random() < p_left else right] += 1
