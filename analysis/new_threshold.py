"""The nucleation exponent of a threshold that the job did not name, from the stored ladder.

python analysis/new_threshold.py runs/nucleation --factor 2 --power 0.5

The threshold is ``factor * excess**power``. Counts are interpolated between the two nearest
rungs, which lie 19 % apart. A threshold that the job names is counted exactly.
"""

import argparse

import numpy as np
from mpiapp.report.text import series_name

import mpiapp
from mpiapp.analysis import analyze, collapse_peaks

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("run", help="the folder of a run")
parser.add_argument("--factor", type=float, required=True)
parser.add_argument("--power", type=float, required=True, help="0 for a constant threshold")
options = parser.parse_args()


def counts(ensemble, mass):
    """The times, and for each batch the droplets of at least `mass`, over the expected number."""
    rungs = ensemble.ladder_mass[::-1]
    if not rungs[0] <= mass <= rungs[-1]:
        parser.error(
            f"the threshold is {mass:g} at L = {ensemble.sites}, but the ladder goes from "
            f"{rungs[0]:.3g} to {rungs[-1]:.4g}. Change --factor or --power."
        )
    place = np.interp(np.log(mass), np.log(rungs), np.arange(len(rungs)))
    weights = np.maximum(1 - np.abs(np.arange(len(rungs)) - place), 0)[::-1]
    reached = ensemble.samples.min()
    mean = ensemble.ladder[:, :reached] @ weights / ensemble.batch_size
    return ensemble.time[:reached], mean / (ensemble.excess / mass)


try:
    results = mpiapp.load(options.run)
except mpiapp.InputError as error:
    parser.error(str(error))

study = analyze([e for e in results if e.excess and e.curves])
if not study.series:
    parser.error("no ensemble has curves above the critical density, so nothing nucleates.")

if not results.finished:
    print("Preliminary: the run is unfinished.")
for series in study.series:
    # Scans with the same physics hold the same trajectories, so each size keeps its largest one.
    sizes = {e.particles: e for e in sorted(series.ensembles, key=lambda e: e.trajectories)}
    curves = [counts(e, options.factor * e.excess**options.power) for e in sizes.values()]
    # A row is a whole batch, and batches are independent: the pack size is 1.
    fit = collapse_peaks(list(sizes), *zip(*curves, strict=True), pack_size=1)
    print(f"{series_name(series, rho='rho')}; L = {sorted(e.sites for e in sizes.values())}")
    if fit.delta is not None:
        print(f"  delta = {fit.delta:.3f} +- {fit.delta_error:.3f}")
    for warning in fit.warnings:
        print(f"  Warning: {warning}")
