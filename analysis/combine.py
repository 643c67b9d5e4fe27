"""Analyse the runs of several folders as one: other sizes, or more trajectories from other seeds.

python analysis/combine.py runs/first runs/second --summary combined.json
"""

import argparse
import json
from pathlib import Path

import mpiapp
from mpiapp.analysis import analyze

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("runs", nargs="+", help="the folders of the runs")
parser.add_argument("--summary", type=Path, help="also write everything here, as in summary.json")
options = parser.parse_args()

try:
    runs = [mpiapp.load(folder) for folder in options.runs]
except mpiapp.InputError as error:
    parser.error(str(error))

owners = {}
for run in runs:
    for e in run:
        owner = owners.setdefault(e.stream_key, run)
        if owner is not run:
            parser.error(
                f"{owner.path} and {run.path} hold the same trajectories ({e.model}, "
                f"L = {e.sites}, seed {e.seed}), which must not count twice. "
                "Leave one out, or run it with another seed."
            )

summary = analyze(e for run in runs for e in run).summary()
summary["preliminary"] = not all(run.finished for run in runs)
if summary["preliminary"]:
    print("Preliminary: a run is unfinished.")
for found in summary["coarsening"] + summary["nucleation"]:
    print(
        f"{found['model']} {found['formulas'] | found['parameters']}, rho {found['density']}, "
        f"p_left {found['p_left']}, {found['initial']}; L = {found['sites']}, "
        f"trajectories {found['trajectories']}"
    )
    if "threshold" in found:
        fits = {f"threshold {found['threshold']!r}": found}
    else:
        fits = {key: found[key] for key in ("first_passage", "largest_collapse", "count_collapse")}
    for name, fit in fits.items():
        known = fit["delta"] is not None
        value = f"{fit['delta']:.3f} +- {fit['delta_error']:.3f}" if known else "none"
        print(f"  {name}: delta = {value}")
        for warning in fit["warnings"]:
            print(f"    Warning: {warning}")
if options.summary:
    try:
        options.summary.parent.mkdir(parents=True, exist_ok=True)
        options.summary.write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    except OSError as error:
        parser.error(f"cannot write {options.summary} ({error.strerror}). Change --summary.")
