"""How often two error bars hold a known exponent. About two minutes.

python -m benchmarks.error_bars [REPEATS]

The constants in `mpiapp.analysis.corrections` were chosen on `tuning_cases` and `TUNING_SERIES`.
The table is of `CORRECTIONS` and `SERIES`, which were not used for that.
"""

import csv
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy import log, sqrt

from mpiapp.analysis import fit_power_law
from mpiapp.analysis.estimate import PowerLaw
from mpiapp.analysis.pooling import grouped
from mpiapp.arrays import Floats

TIMES = Path(__file__).parents[1] / "docs/results/times.csv"

CORRECTIONS: dict[str, Callable[[Floats], Floats]] = {
    "1": lambda M: M**0,
    "1 + 20/M": lambda M: 1 + 20 / M,
    "1 + 4/M^(1/3)": lambda M: 1 + 4 / M ** (1 / 3),
    "1 - 2/M^(1/3)": lambda M: 1 - 2 / M ** (1 / 3),
    "1 + 12/sqrt(M)": lambda M: 1 + 12 / sqrt(M),
    "1 - 5/sqrt(M)": lambda M: 1 - 5 / sqrt(M),
    "1 + 30/M^(3/4)": lambda M: 1 + 30 / M**0.75,
    "1 + 250/M": lambda M: 1 + 250 / M,
    "1 - 50/M": lambda M: 1 - 50 / M,
    "1 + (120/M)^2": lambda M: 1 + (120 / M) ** 2,
    "1 - (60/M)^2": lambda M: 1 - (60 / M) ** 2,
    "1 + 4/sqrt(M) + 100/M": lambda M: 1 + 4 / sqrt(M) + 100 / M,
    "1 - 6/sqrt(M) + 120/M": lambda M: 1 - 6 / sqrt(M) + 120 / M,
    "1 + 9/sqrt(M) - 70/M": lambda M: 1 + 9 / sqrt(M) - 70 / M,
    "1 + 25 log(M)/M": lambda M: 1 + 25 * log(M) / M,
    "1 + log(M)/sqrt(M)": lambda M: 1 + log(M) / sqrt(M),
    "1 + 3/log(M)": lambda M: 1 + 3 / log(M),
    "1 - 2/log(M)": lambda M: 1 - 2 / log(M),
    "log(M)": log,
}
"""Factors on ``M^2``. The last never dies away, so it shows where the method ends."""
DESIGNS = {
    "3 sizes": (100 * 2.0 ** np.arange(3), 0.03),
    "4 sizes": (100 * 2.0 ** np.arange(4), 0.03),
    "6 sizes": (100 * 2.0 ** np.arange(6), 0.03),
    "9 sizes": (100 * 2.0 ** np.arange(9), 0.03),
    "7 close sizes": (100 * 1.5 ** np.arange(7), np.geomspace(0.01, 0.06, 7)),
    "5 precise sizes": (100 * 2.0 ** np.arange(5), 0.001),
}
"""The sizes, and the relative error of each mean."""

TUNING_SERIES = {"ZRP, `p_left` 1": ("coarsening_zrp", {("b=5", "1"): 2})}
SERIES = {
    "ZRP, `p_left` 0.75 and 0.9": (
        "coarsening_zrp",
        {("b=5", "0.75"): 2, ("b=5", "0.9"): 2},
    ),
    "ZRP, `p_left` 1/2": ("coarsening_zrp", {("b=5", "0.5"): 3}),
    "PFSS, `p_left` 0.9 and 1": (
        "coarsening_pfss",
        {("U=1; J=1", "0.9"): 2, ("U=1; J=1", "1"): 2},
    ),
    "PFSS, `U` 2, `J` 1/2, `p_left` 1": (
        "coarsening_pfss_variants",
        {("U=2; J=0.5", "1"): 2},
    ),
    "ZRP nucleation peaks": (
        "nucleation_zrp",
        {
            ("b=5", p_left, threshold): share * delta
            for p_left, delta in (("1", 2), ("0.5", 3))
            for threshold, share in (("const", 0), ("const20", 0), ("sqrt", 0.5), ("lin", 1))
        },
    ),
}
"""A study, and the expected exponent by the parameters, ``p_left`` and the threshold if any."""


@dataclass(frozen=True, eq=False)
class Case:
    sizes: Floats
    means: Floats
    noise: Floats
    """The relative error of each mean."""
    delta: float = 2

    def fit(self, rng: np.random.Generator | None = None) -> PowerLaw:
        """With `rng`, of one noisy measurement of the means."""
        means = self.means * np.exp(rng.normal(0, self.noise) if rng else 0)
        return fit_power_law(self.sizes, means=means, errors=self.noise * means)


def tuning_cases(count: int = 400) -> Iterator[Case]:
    """Random corrections to ``M^2``, on random designs."""
    rng = np.random.default_rng(0)
    while count:
        steps = rng.choice([sqrt(2), 2]) ** np.arange(rng.integers(3, 10))
        sizes = rng.choice([50, 100, 200]) * steps
        first, second = (
            rng.choice([rng.uniform(0, 2), rng.uniform(-0.6, 0)]) * steps**-power
            for power in sorted(np.exp(rng.uniform(log(1 / 3), log(2), 2)))
        )
        logs = log(sizes) / log(sizes[0])
        forms = [first, first, second, first + second, first * logs, first[0] / 2 / logs]
        factor = 1 + forms[rng.integers(len(forms))]
        noise = rng.choice([0.002, 0.01, 0.025, 0.05]) * steps ** rng.choice([0, 0.3])
        if factor.min() > 0.3:
            count -= 1
            yield Case(sizes, sizes**2 * factor, noise)


def windows(name: str, expected: Mapping[tuple[str, ...], float]) -> Iterator[Case]:
    """Every three or more neighbouring sizes, at every density and passage level."""

    def key(row: Mapping[str, str]) -> tuple[str, ...]:
        return row["parameters"], row["p_left"], *{row["method"]} - {"first_passage"}

    with TIMES.open() as file:
        rows = [r for r in csv.DictReader(file) if (r["study"], r["in_headline"]) == (name, "True")]
    for series in grouped(rows, lambda row: (key(row), row["density"], row["level"])):
        if key(series[0]) in expected:
            table = [
                [float(r[each]) for each in ("particles", "time", "time_error")] for r in series
            ]
            for first in range(len(table)):
                for end in range(first + 3, len(table) + 1):
                    sizes, means, errors = np.transpose(table[first:end])
                    yield Case(sizes, means, errors / means, expected[key(series[0])])


def cell(cases: Sequence[Case], rng: np.random.Generator | None = None) -> str:
    fits = ((case.fit(rng), case.delta) for case in cases)
    miss, error = np.array([(fit.delta - truth, fit.delta_error) for fit, truth in fits]).T
    return f"{100 * np.mean(abs(miss) < 2 * error):.0f} % ({np.median(error):.2f})"


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main(repeats: int = 200) -> None:
    rng = np.random.default_rng(1)
    row("Correction", *DESIGNS)
    row(*["---"] * (len(DESIGNS) + 1))
    for name, factor in CORRECTIONS.items():
        cases = (Case(M, M**2 * factor(M), noise * M**0) for M, noise in DESIGNS.values())
        row(f"`{name}`", *(cell([case] * repeats, rng) for case in cases))
    print()
    row("Our times", "Windows", "3 sizes", "4 or 5", "6 or more")
    row(*["---"] * 5)
    for name, series in (SERIES | TUNING_SERIES).items():
        cases = list(windows(*series))
        bins = ([c for c in cases if a <= len(c.sizes) <= b] for a, b in ((3, 3), (4, 5), (6, 99)))
        row(name, len(cases), *(cell(some) if some else "" for some in bins))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
