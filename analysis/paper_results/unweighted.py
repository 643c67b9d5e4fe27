"""Least squares on the times themselves, without weights: the default of most fitting programs.

The largest rings decide such a fit, where a weighted one leans on the precise small rings.
"""

import numpy as np
from scipy.optimize import curve_fit

from mpiapp.arrays import Floats


def unweighted_fit(sizes: Floats, times: Floats) -> tuple[float, Floats]:
    """The exponent, and its derivatives by the logarithm of each time, which carry the errors."""
    x, y = sizes / sizes.max(), times / times.max()
    (factor, delta), _ = curve_fit(lambda x, factor, delta: factor * x**delta, x, y, (1, 2))
    jacobian = np.column_stack([x**delta, factor * x**delta * np.log(x)])
    return float(delta), np.linalg.pinv(jacobian)[1] * y
