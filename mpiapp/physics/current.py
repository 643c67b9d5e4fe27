"""The particle current that a configuration carries."""

import numpy as np

from mpiapp.arrays import Floats, Integers
from mpiapp.physics.leaving import chain_rates, leaving_rates
from mpiapp.physics.system import System


def net_current(system: System, occupations: Integers) -> Floats:
    """The rate of hops to the left minus that to the right, averaged over the bonds.

    `occupations` has one configuration in each row, and the result has one number for each. The
    lattice must be a ring, or a chain, whose ``L - 1`` bonds do not include its ends.
    """
    if system.lattice.is_chain:
        left, right = chain_rates(system, occupations)
        return np.asarray((left[:, 1:] - right[:, :-1]).mean(axis=1))
    rates, p_left, m = system.rates, system.p_left, occupations
    if rates.log_target is None:
        return np.asarray((2 * p_left - 1) * leaving_rates(system, m).mean(axis=1))
    target, pair = rates.target_tables

    def towards(n: Integers) -> Floats:
        return np.asarray(target[n] if rates.log_pair is None else target[n] * pair[m, n])

    left, right = (towards(np.roll(m, shift, axis=1)) for shift in (1, -1))
    source = np.exp(rates.log_site)[m] * system.site_factors
    return np.asarray((source * (p_left * left - (1 - p_left) * right)).mean(axis=1))
