"""Refit the first-passage exponent over another range of sizes, or at another level.

python analysis/refit.py runs/quickstart --smallest 200 --level 0.8
"""

import argparse
import math
from collections import defaultdict

import numpy as np

import mpiapp
from mpiapp.analysis import fit_power_law

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("run", help="the folder of a run")
parser.add_argument("--smallest", type=int, default=0, help="the least number of sites")
parser.add_argument("--largest", type=int, default=math.inf, help="the most")
parser.add_argument("--level", type=float, default=0.9, help="one of the job's `passage` levels")
options = parser.parse_args()

try:
    results = mpiapp.load(options.run)
except mpiapp.InputError as error:
    parser.error(str(error))

series = defaultdict(dict)
# Scans with the same physics hold the same trajectories, so each size keeps its largest ensemble.
for e in sorted(results, key=lambda e: e.trajectories):
    (column,) = np.nonzero(np.isclose(e.passage_mass, options.level * e.excess))
    if e.until_condensed and len(column) and options.smallest <= e.sites <= options.largest:
        name = f"{e.model} {e.formulas | e.parameters}, rho {e.density}, p_left {e.p_left}"
        series[f"{name}, {e.initial}, rho_c {e.critical_density:.4g}"][e.particles] = (
            e,
            e.first_passage[:, column[0]],
        )
if not series:
    levels = {f"{mass / e.excess:.6g}" for e in results if e.excess for mass in e.passage_mass}
    parser.error(
        f"no ensemble of those sizes ran until condensed with the level {options.level}. "
        f"Widen the range, or give one of the job's `passage` levels: {', '.join(sorted(levels))}."
    )

if not results.finished:
    print("Preliminary: the run is unfinished.")
for name, sizes in series.items():
    ensembles, times = zip(*sizes.values(), strict=True)
    fit = fit_power_law(list(sizes), times, pack_size=max(e.pack_size for e in ensembles))
    print(f"{name}; L = {sorted(e.sites for e in ensembles)}")
    if fit.delta is not None:
        print(f"  delta = {fit.delta:.3f} +- {fit.delta_error:.3f}")
    for warning in fit.warnings:
        print(f"  Warning: {warning}")
