"""A `Study` as the plain data of ``summary.json``."""

import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from mpiapp.analysis.stats.estimate import Estimate
from mpiapp.analysis.study import (
    Coarsening,
    Crossover,
    FirstPassage,
    MasterCurve,
    Nucleation,
    Series,
    Size,
    Study,
)

FORMAT_VERSION = 1
Entry = dict[str, Any]


def summarize(study: Study) -> Entry:
    summary = {
        "format_version": FORMAT_VERSION,
        "preliminary": study.preliminary,
        "warnings": study.warnings,
        "coarsening": [_coarsening(found) for found in study.coarsening],
        "growth": [
            _physics(found.series) | _fields(found.size) | _fields(found, "series", "size")
            for found in study.growth
        ],
        "nucleation": [_nucleation(found) for found in study.nucleation],
        "master_curves": [_master_curve(found) for found in study.master_curves],
        "ladder": [
            _physics(found.series) | _fields(found.size) | _fields(found, "series", "size")
            for found in study.ladders
        ],
        "crossover": [_crossover(found) for found in study.crossovers],
        "shape": [
            _sized(found.series, found.sizes) | {"width": _fields(found.width)}
            for found in study.shapes
        ],
        "series": [
            _physics(series)
            | {"sites": sorted({e.sites for e in series.ensembles}), "warnings": series.warnings}
            for series in study.series
        ],
    }
    return {key: _plain(value) for key, value in summary.items()}


def _physics(series: Series, *skipped: str) -> Entry:
    physics = _fields(series, "ensembles", "growth", "warnings", *skipped)
    critical = series.ensembles[-1].critical_density
    return physics | {
        "critical_density": None if math.isnan(critical) else critical,
        "preliminary": series.preliminary,
    }


def _sized(series: Series, sizes: Sequence[Size]) -> Entry:
    columns = {f.name: [getattr(size, f.name) for size in sizes] for f in fields(Size)}
    return _physics(series) | columns


def _coarsening(found: Coarsening) -> Entry:
    return _sized(found.series, found.sizes) | {
        "first_passage": _passage(found.first_passage),
        "largest_collapse": _fields(found.largest_collapse, "curves", "peak_share")
        | {"scales": [curve.scale for curve in found.largest_collapse.curves]},
        "count_collapse": _fields(found.count_collapse, "curves", "peak_share"),
        "levels": [_passage(level) for level in found.levels],
    }


def _passage(fit: FirstPassage) -> Entry:
    entry = _fields(fit, "prefactor_sweeps")
    if fit.plain:
        value, error = fit.prefactor_sweeps or (None, None)
        sweeps = {"prefactor_sweeps": value, "prefactor_sweeps_error": error}
        entry["plain"] = _fields(fit.plain) | sweeps
    return entry


def _nucleation(found: Nucleation) -> Entry:
    return (
        _sized(found.series, found.sizes)
        | {"threshold": found.threshold, "masses": found.masses}
        | _fields(found.collapse, "curves")
        | {"peak_times": found.peak_times, "peaks": found.peaks}
    )


def _master_curve(found: MasterCurve) -> Entry:
    return _physics(found.members[0].series, "density") | {
        "preliminary": any(member.series.preliminary for member in found.members),
        "threshold": found.threshold,
        "densities": [member.series.density for member in found.members],
        "sites": [curve.sites for curve in found.curves],
        "distance": [distance for distance, _ in found.distances],
        "distance_error": [error for _, error in found.distances],
    }


def _crossover(found: Crossover) -> Entry:
    def exponent(estimate: Estimate) -> Entry:
        return {"delta": estimate.delta, "delta_error": estimate.delta_error}

    return _physics(found.members[0].series, "p_left") | {
        "preliminary": any(member.series.preliminary for member in found.members),
        "exponents": [
            {
                "p_left": member.series.p_left,
                "first_passage": exponent(member.first_passage),
                "largest_collapse": exponent(member.largest_collapse),
                "count_collapse": exponent(member.count_collapse),
            }
            for member in found.members
        ],
        "points": found.points,
    }


def _fields(result: Any, *skipped: str) -> Entry:
    return {f.name: getattr(result, f.name) for f in fields(result) if f.name not in skipped}


def _plain(value: Any) -> Any:
    """Only what strict JSON holds."""
    if is_dataclass(value):
        value = _fields(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
