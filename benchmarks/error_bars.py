"""How often two error bars hold a known exponent, on synthetic data. About three minutes.

python -m benchmarks.error_bars [REPEATS]
"""

import sys

import numpy as np

from mpiapp.analysis import collapse, fit_power_law
from tests.analysis.synthetic import SIZES, count_covered, growth, passages, zrp_correction

CASES = {
    "Pure power": {},
    "Correlated packs": {"shared": 0.3},
    "Correction `1 + 150/M`": {"correction": zrp_correction},
    "The same, 4 sizes from 100": {"correction": zrp_correction, "sizes": SIZES[:4]},
    "The same, 4 sizes from 400": {"correction": zrp_correction, "sizes": SIZES[2:]},
    "The same, 3 sizes from 400": {"correction": zrp_correction, "sizes": SIZES[2:5]},
    "Pure power, 3 sizes of 8 packs": {"sizes": SIZES[:3], "trajectories": 256},
}


def main(repeats: int = 500) -> None:
    print("| Data | `fit_power_law` | `collapse` | Plain fit |\n|---|---|---|---|")
    for seed, (name, keys) in enumerate(CASES.items()):
        rng, sizes = np.random.default_rng(seed), keys.get("sizes", SIZES)
        fits, collapses = [], []
        for _ in range(repeats):
            times = passages(rng, **keys)
            fits.append(fit_power_law(sizes, times, 32))
            collapses.append(collapse(sizes, *growth(times), 32))
        cells = (
            f"{100 * count_covered(found, 2) / repeats:.0f} % "
            f"({np.median([one.delta_error for one in found]):.3f})"
            for found in (fits, collapses, [fit.plain for fit in fits])
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
