"""A number for each site, from a list, an array or a file: `occupations` and `site_rates`."""

import os
import re
from collections.abc import Callable
from numbers import Real
from pathlib import Path

import numpy as np

from mpiapp.arrays import Array, Floats, Frozen
from mpiapp.errors import InputError
from mpiapp.job.parse import limits, user_files, values
from mpiapp.job.parse.formula import Formula
from mpiapp.job.parse.messages import at, shown

SiteValues = Frozen


def read_occupations(value: object, folder: Path) -> Frozen:
    return Frozen.of(_read(value, folder, _check_occupations, whole=True), np.uint32)


def read_site_rates(value: object, folder: Path) -> Frozen | Formula:
    if isinstance(value, str):
        exists = os.path.isfile(user_files.locate(value, folder))  # noqa: PTH113 It never raises.
        if not exists and not re.search(r"[^\d\s]\.[A-Za-z]|\.(txt|csv|tsv|dat|npy|gz)$|^~", value):
            return values.quantity(value)
    elif isinstance(value, Real):
        return values.quantity(value)
    return Frozen.of(_read(value, folder, check_site_rates, whole=False), float)


def _read(value: object, folder: Path, check: Callable[[Floats], Floats], *, whole: bool) -> Floats:
    if not isinstance(value, str | Path):
        return check(_counted(user_files.as_numbers(value)))
    path = user_files.locate(value, folder)
    with at(str(path)):
        return check(_counted(user_files.read_numbers(path, whole=whole)))


def _counted(numbers: Floats) -> Floats:
    if len(set(numbers.shape)) > 1:
        raise InputError(
            f"it is a table of shape {numbers.shape}. Give one row or one column; a column of site "
            "numbers may stand before it, and must count up by one."
        )
    if not 3 <= numbers.size <= limits.SITES:
        raise InputError(
            f"it holds {numbers.size:,} number{'s' * (numbers.size != 1)}. Give one for each "
            f"site, from 3 to the limit of {limits.SITES:,}."
        )
    return numbers


def _check_occupations(numbers: Floats) -> Floats:
    whole = numbers.round()
    with np.errstate(invalid="ignore"):
        near = abs(numbers - whole) <= values.ROUNDING * np.maximum(whole, 1)
    _refuse(numbers, ~near | (whole < 0), "Give a whole number of particles, 0 or more.")
    if not 1 <= whole.sum() <= limits.PARTICLES:
        raise InputError(
            f"it holds {whole.sum():,.0f} particles. Give from 1 to the limit of "
            f"{limits.PARTICLES:,}."
        )
    return whole


def check_site_rates(rates: Floats) -> Floats:
    low, high = limits.SITE_RATES
    _refuse(
        rates,
        ~((rates >= low) & (rates <= high)),
        f"Give a positive factor, from {low:g} to {high:g}: a site that never emits is a trap.",
    )
    return rates


def _refuse(numbers: Floats, bad: Array, remedy: str) -> None:
    if bad.any():
        site = int(bad.argmax())
        value = shown(float(numbers.flat[site]))
        raise InputError(f"the value for site {site}, counted from 0, is {value}. {remedy}")
