"""Store the small summaries of finished runs from which the results page is built.

python collect.py runs/*

The name of a run's folder is the name of its study. Rows of other studies are left as they are.
"""

import argparse
import runpy
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from summaries import DATA, HERE, SERIES

import mpiapp
from mpiapp.analysis import analyze, fit_power_law
from mpiapp.goals.record import read_record
from mpiapp.store import Results

MODEL = runpy.run_path(str(HERE.parent / "droplet_model.py"))
TIMES = [*SERIES, "method", "level", "sites", "particles", "mass", "time", "time_error"]
TIMES += ["in_headline"]
Row = dict[str, object]


def log_values(pairs: pd.DataFrame) -> pd.DataFrame:
    """Recover a collapse's time at each size, relative to the smallest, from its pairs' slopes."""
    sizes = np.union1d(pairs.particles_small, pairs.particles_large)
    small, large = (pairs[[end]].to_numpy() == sizes for end in pairs.filter(like="particles_"))
    span = np.log(pairs.particles_large / pairs.particles_small)
    logs = np.linalg.lstsq(1.0 * large - small, pairs.delta * span)[0]
    variances = np.linalg.lstsq(1.0 * large + small, (pairs.delta_error * span) ** 2)[0]
    time = np.exp(logs - logs[0])
    return pd.DataFrame({"particles": sizes, "time": time, "time_error": time * np.sqrt(variances)})


def from_tables(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Every estimator's time at each size, the ladders' slopes and the growth exponents."""
    times, found = [], {}
    if "passage-times" in tables:
        times.append(tables["passage-times"].assign(method="first_passage"))
    if "slopes" in tables and len(pairs := tables["slopes"].query("method != 'first_passage'")):
        each = pairs.groupby([*SERIES, "method"]).apply(log_values).reset_index()
        times.append(each.assign(sites=(each.particles / each.density).round(), in_headline=True))
    if "nucleation-peaks" in tables:
        peaks = tables["nucleation-peaks"].dropna(subset="time")
        times.append(peaks.assign(method=peaks.threshold, in_headline=True))
    if times:
        found["times"] = pd.concat(times).reindex(columns=TIMES)
    if "ladder-slopes" in tables:
        ladder_points = tables["ladder-slopes"].query("mass >= 20")
        largest = ladder_points.groupby(SERIES).sites.rank(method="dense", ascending=False) <= 2
        found["ladders"] = ladder_points.loc[
            largest, [*SERIES, "sites", "mass", "slope", "slope_error"]
        ]
    if "growth" in tables:
        found["growth"] = tables["growth"][[*SERIES, "sites", "delta", "delta_error", "warnings"]]
    return found


def analysed(run: Results) -> dict[str, pd.DataFrame]:
    study = analyze(run)
    names = "passage-times", "slopes", "nucleation-peaks", "ladder-slopes", "growth"
    return {name: table for name in names if len(table := study.to_pandas(name))}


def two_droplets(run: Results) -> Iterator[Row]:
    """Measure the exchange and the speed, as jobs/pfss_two_droplets.py defines them."""
    for e in run:
        U, drive, settled = e.parameters["U"], 2 * e.p_left - 1, len(e.time) // 10
        small, large, time = e.observables["second_mass"], e.largest, e.time[settled:]
        # The ring is 12 times as long as the small droplet is wide, and each gap 4.5 times.
        width, gap = e.sites / 12, e.sites * 4.5 / 12
        surplus = MODEL["pfss_surplus"](U, 1) * (small.mean(0) ** -0.5 - large.mean(0) ** -0.5)
        conductance = drive / np.tanh(drive * gap) if drive else 1 / gap
        predicted = conductance * np.trapezoid(surplus[settled:], time)
        moved = (large - small)[:, -1] / 2 - (large - small)[:, settled] / 2
        apart = e.observables["position"] - e.observables["second_position"]
        # A droplet that has evaporated has no speed.
        kept = small[:, -1] > small[:, 0] / 4
        closed = (apart[:, -1] - apart[:, settled] + e.sites / 2) % e.sites - e.sites / 2
        speeds = np.where(kept, closed, closed[kept].mean()) / (time[-1] - time[0])
        exchange, speed = e.mean_of(moved / predicted), e.mean_of(speeds)
        yield {
            "U": U, "p_left": e.p_left, "drive_width": round(drive * width, 1),
            "mass": round(small[0, 0]), "exchange": exchange[0], "exchange_error": exchange[1],
            "speed": speed[0], "speed_error": speed[1] / kept.mean(), "kept": kept.mean(),
        }  # fmt: skip


def jumps(run: Results) -> Iterator[Row]:
    """The share of trajectories that go from below the level 0.8 to 0.9 within 2 % of the time."""
    for e in run:
        share, error = e.mean_of(e.first_passage[:, -1] <= 1.02 * e.first_passage[:, -2])
        yield {"p_left": e.p_left, "sites": e.sites, "share": share, "share_error": error}


def fixed_product(run: Results) -> Iterator[Row]:
    """The mean passage times for each product of the drive and the size, smallest size first."""
    for product in sorted(set(map(product_of, run))):
        rings = [e for e in run if product_of(e) == product]
        sizes, samples = [e.sites for e in rings], [e.first_passage[:, -1] for e in rings]
        for point in fit_power_law(sizes, samples, rings[0].pack_size).points:
            time = {"time": point.value, "time_error": point.error}
            yield {"product": product, "sites": point.size} | time


def product_of(ensemble: mpiapp.Ensemble) -> float:
    return round((2 * ensemble.p_left - 1) * ensemble.sites, 1)


def two_largest(run: Results) -> Iterator[Row]:
    """Compare the usual passage with one that asks only for 0.9 of the two largest droplets.

    The second is read off the samples. A trajectory that ends before it counts with its last one.
    """
    for e in run:
        largest, second = e.largest.astype(float), e.observables["second_mass"]
        sampled = np.arange(len(e.time)) < e.samples[:, None]
        passed = sampled & (largest >= 0.9 * (largest + second)) & (largest > e.excess / 2)
        first = np.where(passed.any(axis=1), passed.argmax(axis=1), e.samples - 1)
        for rule, times in (("excess", e.first_passage[:, -1]), ("two largest", e.time[first])):
            time, error = e.mean_of(times)
            ring = {"rule": rule, "sites": e.sites, "particles": e.particles}
            yield ring | {"time": time, "time_error": error}


def rounds(run: Results) -> Iterator[Row]:
    """The cost, and the forecast and measured error, after each round of a goal with one series."""
    for number, each in enumerate(read_record(run.path, run.provenance)["rounds"]):
        yield {"round": number} | {name: np.ravel(value)[0] for name, value in each.items()}


def cost(run: Results) -> Iterator[Row]:
    yield {
        "ensembles": len(run),
        "trajectories": sum(ensemble.trajectories for ensemble in run),
        "core_hours": sum(run.core_seconds.values()) / 3600,
        "cpu": run.provenance["cpu"],
        "vector_width": run.provenance["vector_width"],
    }


EXTRA_SUMMARIES = {
    "pfss_two_droplets": two_droplets,
    "pfss_passage": jumps,
    "pfss_fixed_product": fixed_product,
    "coarsening_goal": rounds,
    "dense_driven": rounds,
    "dense_symmetric": rounds,
    "density_mechanism": two_largest,
}
"""An additional summary for each of these studies."""


def finished(folder: Path) -> Results:
    if not (run := mpiapp.load(folder)).finished:
        raise mpiapp.InputError(f"{folder} did not finish. Resume it, or leave it out.")
    return run


def store(path: Path, study: str, rows: pd.DataFrame) -> None:
    others = [pd.read_csv(path).query("study != @study")] if path.exists() else []
    rows = pd.concat([*others, rows.assign(study=study)[["study", *rows]]])
    rows.sort_values("study", kind="stable").to_csv(path, index=False, float_format="%.6g")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("runs", type=Path, nargs="+", help="the folders of the runs")
    parser.add_argument("--out", type=Path, default=DATA, help="the folder of the summaries")
    options = parser.parse_args()
    try:
        runs = {folder.name: finished(folder) for folder in options.runs}
    except mpiapp.InputError as error:
        parser.error(str(error))
    options.out.mkdir(parents=True, exist_ok=True)
    for study, run in runs.items():
        summaries = from_tables(analysed(run))
        for rows in filter(None, (cost, EXTRA_SUMMARIES.get(study))):
            summaries[rows.__name__] = pd.DataFrame(rows(run))
        for name, table in summaries.items():
            store(options.out / f"{name}.csv", study, table)


if __name__ == "__main__":
    main()
