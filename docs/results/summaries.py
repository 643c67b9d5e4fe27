"""Read the stored summaries and format their numbers, for the scripts of this folder."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent
SERIES = ["model", "parameters", "density", "p_left", "initial"]
Rows = Iterator[Sequence[object]]


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(HERE / f"{name}.csv")


def brief(value: float, error: float, digits: int = 2) -> str:
    """Write 2.06 +- 0.09 as ``2.06(9)``."""
    if math.isnan(value):
        return "none"
    return f"{round(value, digits) + 0:.{digits}f}({max(round(error * 10**digits), 1)})"
