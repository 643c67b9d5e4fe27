"""Refit the first-passage exponent over another range of sizes, or at another level.

python analysis/refit.py runs/quickstart --smallest 200 --level 0.8
"""

import argparse
import math

from mpiapp.report.text import series_name

import mpiapp
from mpiapp.analysis import analyze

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

study = analyze([e for e in results if options.smallest <= e.sites <= options.largest])
fits = [(found, fit) for found in study.coarsening for fit in found.levels]
chosen = [(found, fit) for found, fit in fits if math.isclose(fit.level, options.level)]
if not fits:
    parser.error("no ensemble of those sizes ran until condensed. Widen the range.")
if not chosen:
    levels = ", ".join(sorted({f"{fit.level:g}" for _, fit in fits}))
    parser.error(f"give one of the job's `passage` levels: {levels}.")

if not results.finished:
    print("Preliminary: the run is unfinished.")
for found, fit in chosen:
    print(f"{series_name(found.series, rho='rho')}; L = {[size.sites for size in found.sizes]}")
    if fit.delta is not None:
        print(f"  delta = {fit.delta:.3f} +- {fit.delta_error:.3f}")
    for warning in fit.warnings:
        print(f"  Warning: {warning}")
