"""An ensemble as an xarray dataset, and a study's tables as pandas frames."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from mpiapp.analysis.study import Study
from mpiapp.data.datasets import OBSERVABLES, handed_out
from mpiapp.data.ensemble import Ensemble
from mpiapp.errors import InputError
from mpiapp.report.findings import findings
from mpiapp.report.sheets import Column, Measured, Sheet, flat
from mpiapp.report.tables import TABLES

if TYPE_CHECKING:
    import pandas
    import xarray

DIMENSIONS = {
    "N": "trajectory",
    "B": "batch",
    "S": "snapshot",
    "T": "time",
    "K": "threshold",
    "F": "level",
    "R": "rung",
    "L": "site",
    "M": "step",
    "P": "profile_bin",
    "H": "bin",
    "E": "bin_edge",
    "G": "edge",
    "2": "end",
}
"""By the letters of `Dataset.axes`. Step ``i`` of a table of rates is from ``i`` to ``i + 1``."""


def _optional(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise ImportError(
            f"to_{package}() needs {package}, which cannot be imported ({error}). Install it with "
            f"`pip install {package}`, or install mpiapp with its extra `frames`.",
            name=package,
        ) from error


def to_xarray(ensemble: Ensemble) -> "xarray.Dataset":
    library, declared = _optional("xarray"), ensemble.declared
    taken = ensemble.samples
    variables = {}
    for place, dataset in declared.items():
        values = handed_out(ensemble.datasets[place])
        if "T" in dataset.axes[1:]:
            step = ensemble.batch_size if dataset.axes[0] == "B" else 1
            values = values.astype(float)
            values[np.arange(values.shape[1]) >= taken[::step][: len(values), None]] = np.nan
        name = place.removeprefix(OBSERVABLES)
        if name != place and name in (*declared, *DIMENSIONS.values()):
            name = f"observable_{name}"
        if values.size:
            dimensions = [DIMENSIONS[axis] for axis in dataset.axes]
            variables[name] = dimensions, values, {"description": dataset.meaning}
    coordinates: dict[str, Any] = {
        "trajectory": np.arange(ensemble.trajectories),
        "threshold": list(ensemble.threshold_names),
        "level": np.round(ensemble.passage_mass / (ensemble.excess or 1), 9),
    }
    present = {name: values for name, values in coordinates.items() if len(values)}
    frame: xarray.Dataset = library.Dataset(variables, present, _attributes(ensemble))
    return frame


def _attributes(ensemble: Ensemble) -> dict[str, str | float]:
    """Only numbers and text, as netCDF stores no others."""
    found: dict[str, str | float] = {"excess": ensemble.excess, "key": ensemble.key}
    for name, value in ensemble.metadata().items():
        if isinstance(value, dict):
            found |= {f"{name}.{key}": each for key, each in value.items()}
        elif isinstance(value, str | int | float):
            found[name] = int(value) if isinstance(value, bool) else value
    return found | {"preliminary": int(ensemble.preliminary)}


def to_pandas(study: Study, table: str) -> "pandas.DataFrame":
    tables = {"exponents": _exponents, **TABLES}
    if table not in tables:
        raise InputError(f"There is no table {table!r}. Choose from {', '.join(tables)}.")
    sheet = tables[table](study)
    heading, *rows = flat(sheet)
    frame: pandas.DataFrame = _optional("pandas").DataFrame(rows, columns=heading)
    for column in (column for column in sheet.columns if column.name and column.measured):
        frame = frame.astype({column.name: float, f"{column.name}_error": float})
    frame["preliminary"] = [series.preliminary for series, _ in sheet.rows]
    for name in dict.fromkeys(name for series, _ in sheet.rows for name in series.parameters):
        values = [series.parameters.get(name, np.nan) for series, _ in sheet.rows]
        frame[f"parameters.{name}" if name in frame else name] = values
    return frame


def _exponents(study: Study) -> Sheet:
    found, rows = findings(study, study.preliminary), []
    for section in found.sections:
        for block in section.blocks:
            for row in block.rows:
                if fit := row.estimate:
                    values = (fit, fit.plain, row.published)
                    deltas = (Measured(v.delta, v.delta_error) if v else Measured() for v in values)
                    sites = " ".join(str(size.sites) for size in block.sizes)
                    notes = " | ".join(found.notes[number - 1].text for number in row.notes)
                    cells: list[Any] = [section.title.lower(), row.name, *deltas, sites, notes]
                    rows.append((block.series, cells))
    names = "section", "estimate", "delta", "plain_delta", "published_delta", "sites", "warnings"
    return Sheet("Exponents", [Column(n, measured=n.endswith("delta")) for n in names], rows)
