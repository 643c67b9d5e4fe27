"""The critical density of a model on its lattice.

Where sites differ, the condensate sits on the one with the greatest pull, which fixes the
fugacity. The critical density is then the mean occupation of all other sites. That belongs to this
very lattice: a larger network has a larger hub, and a lower critical density.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.errors import InputError
from mpiapp.physics import builtin
from mpiapp.physics.critical import CUTOFFS, Critical, critical_density, largest_fugacity
from mpiapp.physics.model import Model
from mpiapp.physics.product_form import NoProductForm, ProductForm
from mpiapp.physics.system import System

LONGEST_TABLE = 2**22
GAPS = 256
"""With more different pulls than this, their densities are interpolated."""


def critical(system: System) -> Critical:
    """The density, or the reason why there is none. It does not depend on the particles."""
    try:
        ProductForm.of(system)
        far = replace(system, particles=int(CUTOFFS[-1]), initial="random", occupations=None)
        return _critical(far)
    except NoProductForm as unknown:
        return Critical.none(unknown.clause)
    except InputError as fault:
        return Critical.none(f"it depends on large occupations, and {str(fault).split('. ')[0]}")


@lru_cache(maxsize=32)
def _critical(system: System) -> Critical:
    model, log_fugacities = system.model, ProductForm.of(system).log_fugacities
    even = _on_equal_sites(model)
    if log_fugacities is None:
        return even
    log_ratio = _log_ratio(model, system.max_occupation)
    if not np.isfinite(log_ratio).all():
        return even
    limit = largest_fugacity(log_ratio)
    if isinstance(limit, Critical):
        return limit
    gaps, counts = np.unique(-log_fugacities, return_counts=True)
    length = int(np.clip(100 / gaps[1], system.max_occupation, LONGEST_TABLE))
    log_q = np.r_[0.0, np.cumsum(limit[0] - _log_ratio(model, length))]
    held, rivals = counts[1:] @ _densities(log_q, gaps[1:]), counts[0] - 1
    if rivals and math.isnan(even.density):
        return Critical.none(
            f"{counts[0]:,} sites have the same greatest degree / site_rates, and share the excess "
            f"without one condensate; the others hold {held / counts[1:].sum():.4g} on average"
        )
    density = (held + (rivals and rivals * even.density)) / (system.sites - 1)
    # Few enough digits that every machine finds the same ones.
    digits = 6 if len(gaps) <= GAPS else 4
    return Critical(float(f"{float(f'{density:.9g}'):.{digits}g}"), density * 10.0 ** (1 - digits))


@lru_cache(maxsize=32)
def _on_equal_sites(model: Model) -> Critical:
    # The job may have stated another critical density, so the model's own is looked up again.
    original = builtin.rebuild(model.name, dict(model.parameters))
    if original is not None and not math.isnan(original.critical_density):
        return Critical(original.critical_density, 0.0)
    if model.log_target is not None and model.theory.condition:
        return Critical.none(model.theory.condition)
    return critical_density(lambda n: _log_ratio(model, n), model.log_bond)


def _log_ratio(model: Model, n: int) -> Floats:
    ratio: Floats = model.log_site(n) - (model.log_target(n) if model.log_target else 0.0)
    return ratio


def _densities(log_q: Floats, gaps: Floats) -> Floats:
    """The mean occupation under the weights ``q(m) exp(-gap m)``, for each of ascending `gaps`."""
    if len(gaps) > GAPS:
        from scipy.interpolate import CubicSpline

        grid = np.geomspace(gaps[0], gaps[-1], GAPS)
        logs = np.log(np.maximum(_densities(log_q, grid), 1e-300))
        return np.asarray(np.exp(CubicSpline(np.log(grid), logs)(np.log(gaps))), float)
    densities = np.empty(len(gaps))
    for k, gap in enumerate(gaps):
        m = np.arange(int(np.clip(100 / gap, CUTOFFS[-1], len(log_q))))
        logs = log_q[: len(m)] - gap * m
        q = np.exp(np.maximum(logs - logs.max(), -600))
        densities[k] = m @ q / q.sum()
    return densities
