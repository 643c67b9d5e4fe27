"""The fit behind the crossover hypothesis, and the table that the results page rests on."""

import csv
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import stats

from mpiapp.job.read import read_job
from mpiapp.report.published import EARLIER, published_values

CHECKOUT = Path(__file__).parents[1]
SCRIPTS = CHECKOUT / "analysis/paper_results"
with mock.patch.object(sys, "path", [str(SCRIPTS), *sys.path]):
    NAMES = runpy.run_path(str(SCRIPTS / "one_curve.py"))
OneCurve, unweighted_fit = NAMES["OneCurve"], NAMES["unweighted_fit"]


def scaled_time(drift):
    return 0.005 / np.sqrt(1 + (drift / 4) ** 2)


def fit(truth):
    drives, sizes = [0, 0.005, 0.01, 0.015, 0.02, 0.1, 0.5, 1], np.geomspace(100, 800, 7)
    drive, sites = (grid.ravel() for grid in np.meshgrid(drives, sizes))
    time = truth(drive, sites) * np.random.default_rng(1).normal(1, 0.02, len(sites))
    curve = OneCurve.fit(drive * sites, sites, time, 0.02 * time, corrections=2)
    return curve, stats.chi2.sf(curve.chi_squared, curve.degrees_of_freedom)


def test_one_curve_is_found_under_a_finite_size_factor():
    curve, p_value = fit(lambda drive, sites: scaled_time(drive * sites) * np.exp(50 / sites))
    assert p_value > 1e-3
    sites = np.geomspace(100, 1000, 7)
    truth = 3 + np.polyfit(np.log(sites), np.log(scaled_time(0.01 * sites)), 1)[0]
    delta, error = curve.exponent(0.505, sites, corrected=False)
    assert delta == pytest.approx(truth, abs=3 * error)
    assert curve.exponent(0.505, sites, corrected=True)[0] != pytest.approx(truth, abs=3 * error)


def test_the_curve_foresees_a_larger_ring():
    curve, _ = fit(lambda drive, sites: scaled_time(drive * sites) * np.exp(50 / sites))
    time, error = curve.time(0.505, 1200)
    truth = scaled_time(12) * np.exp(50 / 1200) * 1200**3
    assert time == pytest.approx(truth, abs=3 * error)
    assert curve.time(0.5075, 1200)[0] != pytest.approx(truth, abs=3 * error)


def test_an_unweighted_fit_follows_the_large_rings_and_knows_its_error():
    sizes = np.geomspace(100, 1000, 7)
    assert unweighted_fit(sizes, 3 * sizes**2.4)[0] == pytest.approx(2.4)
    bent = sizes**2 * (1 + (150 / sizes) ** 2)
    delta, response = unweighted_fit(sizes, bent)
    assert np.polyfit(np.log(sizes), np.log(bent), 1)[0] < 1.6 < 1.8 < delta < 2

    noise = np.random.default_rng(1).normal(1, 0.03, (1000, 7))
    spread = np.std([unweighted_fit(sizes, bent * row)[0] for row in noise])
    assert 0.03 * np.linalg.norm(response) == pytest.approx(spread, rel=4 / np.sqrt(2 * len(noise)))


def test_another_crossover_length_is_rejected():
    assert fit(lambda drive, sites: scaled_time(drive * sites**2 / 300))[1] < 1e-3


def test_the_pages_hold_what_the_script_makes_of_the_studies_tables(tmp_path):
    shutil.copytree(CHECKOUT / "docs", tmp_path / "docs", ignore=shutil.ignore_patterns("*.png"))
    (tmp_path / "docs/results/exponents.csv").unlink()
    pages = "README.md", "docs/results.md"
    for page in pages:
        text = (CHECKOUT / page).read_text("utf-8")
        emptied = re.sub(r"(<!-- [\w-]+ -->\n).*?(<!-- end -->)", r"\1\2", text, flags=re.DOTALL)
        assert emptied != text
        (tmp_path / page).write_text(emptied, "utf-8")
    subprocess.run([sys.executable, SCRIPTS, "--docs", tmp_path / "docs"], check=True)
    for name in (*pages, "docs/results/exponents.csv"):
        assert (tmp_path / name).read_text("utf-8") == (CHECKOUT / name).read_text("utf-8")


@pytest.mark.parametrize(
    "job", sorted(CHECKOUT.glob("jobs/workstation/*.toml")), ids=lambda p: p.stem
)
def test_every_workstation_job_was_run_as_it_stands(job):
    with (CHECKOUT / "docs/results" / job.stem / "cost.csv").open(encoding="utf-8") as file:
        [cost] = csv.DictReader(file)
    ensembles = read_job(job).ensembles
    assert int(cost["ensembles"]) == len(ensembles)
    assert int(cost["trajectories"]) == sum(spec.trajectories for spec in ensembles)


def test_every_published_exponent_has_a_measured_row():
    with (CHECKOUT / "docs/results/exponents.csv").open(encoding="utf-8") as file:
        measured = {
            (row["stage"], row["model"], float(row["p_left"]), row["method"])
            for row in csv.DictReader(file)
            if row["delta"] and row["plain_delta"]
        }
    wanted = {
        (r.stage, r.model, r.p_left, r.method) for r in published_values() if r.method != EARLIER
    }
    new = {("coarsening", "pfss", p, "first_passage") for p in (0.5025, 0.505, 0.5075)}
    assert measured >= wanted | new
