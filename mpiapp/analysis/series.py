"""Which ensembles are the sizes of one system, and what tells each series from the others."""

import hashlib
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

from mpiapp.analysis.pooling import grouped
from mpiapp.analysis.study import Series
from mpiapp.data.ensemble import Ensemble

_MODEL_FORMULAS = ("rate", "p", "K")
"""The other formulas stand for a value that differs with the size."""


def series_of(ensembles: Sequence[Ensemble]) -> list[Series]:
    found = [series for group in grouped(ensembles, _recipe) for series in _split(group)]
    return [_named(series, found) for series in found]


def _size_formulas(ensemble: Ensemble) -> set[str]:
    return set(ensemble.formulas).difference(_MODEL_FORMULAS)


def _parameters(ensemble: Ensemble) -> dict[str, float]:
    varying = _size_formulas(ensemble)
    return {name: value for name, value in ensemble.parameters.items() if name not in varying}


def _listed(ensemble: Ensemble) -> dict[str, str]:
    """The hash of each array that was given site by site, and so belongs to one size."""
    return {name: digest for name, digest in ensemble.digests if name not in ensemble.formulas}


def _critical(ensemble: Ensemble) -> str:
    return f"{ensemble.critical_density:.6g}"


def _model(ensemble: Ensemble) -> Hashable:
    named = (frozenset(values.items()) for values in (_parameters(ensemble), ensemble.formulas))
    return ensemble.model, *named, ensemble.lattice, "site_rates" in _listed(ensemble)


def _critical_varies(ensemble: Ensemble) -> bool:
    """Whether the computed critical density may differ from size to size."""
    return bool(_size_formulas(ensemble) or _listed(ensemble).keys() - {"occupations"})


def _recipe(ensemble: Ensemble) -> Hashable:
    """A stated critical density moves the levels and the droplets, so it makes another series."""
    critical = None if _critical_varies(ensemble) else _critical(ensemble)
    densities = f"{ensemble.density:.12g}", critical
    return _model(ensemble), *densities, ensemble.p_left, ensemble.initial, ensemble.stated_floor


def _split(group: Sequence[Ensemble]) -> Iterator[Series]:
    """One variant at each size makes a series. Of several, none is known to continue another."""
    ascending = sorted(group, key=lambda e: (e.sites, e.particles))
    variants = grouped(ascending, lambda e: (frozenset(_listed(e).items()), _critical(e)))
    sizes = [sites for variant in variants for sites in {e.sites for e in variant}]
    several = len(set(sizes)) < len(sizes)
    listed, warnings = " and ".join(f"`{name}`" for name in _listed(group[0])), []
    if listed and len(set(sizes)) > 1:
        warnings.append(
            f"One size has several variants of {listed}, so nothing says which sizes belong "
            "together, and each is a series of its own. Run each family in a folder of its own."
            if several
            else f"Each size has its own {listed}. An exponent over these sizes means something "
            "only if all were built by one rule, and its error leaves out how they could differ."
        )
    for members in variants if several else [ascending]:
        e = members[0]
        physics = e.model, _parameters(e), dict(e.formulas), e.density, e.p_left, e.initial
        yield Series(*physics, tuple(members), warnings=tuple(warnings), lattice=e.lattice)


def _hash(series: Series, name: str) -> str | None:
    digests = dict.fromkeys(_listed(ensemble).get(name, "") for ensemble in series.ensembles)
    return hashlib.sha256("".join(digests).encode()).hexdigest()[:6] if any(digests) else None


def _named(series: Series, study: Sequence[Series]) -> Series:
    """What else tells series apart joins the parameters and formulas, which name and group them."""
    largest = series.ensembles[-1]
    parameters, formulas = dict(series.parameters), dict(series.formulas)
    for name in _listed(largest):
        if len({_hash(other, name) for other in study} - {None}) > 1:
            formulas[name] = f"list {_hash(series, name)}"
        elif name == "site_rates":
            formulas[name] = "list"
    alike = (e for other in study for e in other.ensembles if _model(e) == _model(largest))
    if _critical_varies(largest):
        alike = (e for e in alike if (e.sites, _listed(e)) == (largest.sites, _listed(largest)))
    if len(set(map(_critical, alike))) > 1 and not math.isnan(largest.critical_density):
        parameters["rho_c"] = float(_critical(largest))
    if largest.stated_floor:
        parameters["droplet_floor"] = largest.stated_floor
    return replace(series, parameters=parameters, formulas=formulas)
