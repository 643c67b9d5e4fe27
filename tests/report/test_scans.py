"""Averages over time in the table, in the report's figures and in `Results.plot`."""

import csv

import numpy as np
import pytest
from matplotlib.figure import Figure

import mpiapp
from mpiapp.analysis import analyze
from mpiapp.report.figures.drawing import draw
from mpiapp.report.sheets import as_csv, sheets
from mpiapp.report.writing import plans

KEYS = {"model": "zrp", "sites": 8, "b": [3, 5], "density": [0.5, 1, 2], "p_left": 1}
KEYS |= {"times": {"from": 50, "to": 200, "count": 6}, "average_from": 50, "trajectories": 128}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    job = KEYS | {"observables": ["current", "profile"], "thresholds": {"big": 3}}
    return mpiapp.run(job, tmp_path_factory.mktemp("scan"), analysis=False)


@pytest.fixture(scope="module")
def study(results):
    return analyze(results)


def current(results, b, density):
    [ensemble] = [e for e in results if (e.parameters["b"], e.density) == (b, density)]
    return ensemble.average("current")


def grid(results):
    return [[current(results, b, density)[0] for density in KEYS["density"]] for b in KEYS["b"]]


def charts(study):
    planned = [plan for title, plan in plans(study, []) if title == "Averages over time"]
    return {plan.kind: plan.build() for plan in planned}


def test_the_table_has_a_row_for_each_ensemble_and_scalar(results, study):
    rows = list(csv.DictReader(as_csv(sheets(study)["averages"], False).decode().splitlines()))
    assert sorted(row["quantity"] for row in rows) == sorted(["largest", "current", "big"] * 6)
    for row in (row for row in rows if row["quantity"] == "current"):
        expected = current(results, float(row["parameters"][2:]), float(row["density"]))
        assert (float(row["mean"]), float(row["mean_error"])) == pytest.approx(expected)
        assert abs(float(row["exact"]) - expected[0]) < 4 * expected[1]
    assert len(study.summary()["averages"]) == 6


def test_the_report_draws_against_each_key_and_maps_both(results, study):
    found = charts(study)
    measured, exact = found["average current against density"].panels[0].layers[:2]
    assert (measured.entry.label, exact.style) == ("$b = 3$", "exact")
    assert measured.x.tolist() == [0.5, 1, 2]
    np.testing.assert_allclose(measured.y, grid(results)[0])
    assert found["average big against b"].panels[0].layers[0].x.tolist() == [3, 5]
    np.testing.assert_allclose(found["average profile"].panels[0].layers[1].y, 0.5)
    both = found["map current against density and b"]
    assert list(both.data())[2] == pytest.approx([1, 3, *current(results, 3, 1)])
    assert draw(both, False).pdf.startswith(b"%PDF")


def test_results_plot_curves_and_maps(results):
    axes = results.plot("current", Figure().subplots(), against="rho").axes[0]
    curves = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    np.testing.assert_allclose([curves[f"$b = {b}$"].get_ydata() for b in (3, 5)], grid(results))
    axes = results.plot("current", Figure().subplots(), against=("particles", "b")).axes[0]
    np.testing.assert_allclose(axes.collections[0].get_array(), grid(results))
    assert axes.get_xlim() == (2, 20)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("curent", {}, "Choose from largest, current"),
        ("current", {"against": "U"}, "This job scans density, b"),
        ("current", {"against": ("b", "b")}, "two different keys"),
        ("profile", {"against": "b"}, "is a vector"),
        ("current", {"start": 300}, "no sample to average"),
    ],
)
def test_a_bad_plot_is_refused(results, name, options, message):
    with pytest.raises(mpiapp.InputError, match=message):
        results.plot(name, Figure().subplots(), **options)


def test_drift_and_few_packs_and_an_empty_window_are_reported():
    keys = {"model": "zrp", "density": 1, "p_left": 1, "trajectories": 32}
    times = {"from": 0, "to": 400, "count": 10}
    relaxing = mpiapp.simulate(**keys, sites=400, times=times, average_from=0)
    ended = mpiapp.simulate(**keys, sites=20, average_from=1e9)
    study = analyze([relaxing, ended])
    [drift, packs] = study.averages[0].warnings
    assert "not yet stationary" in drift
    assert "one correlated group" in packs
    assert any("no sample to average" in text for text in study.series[0].warnings)
    assert study.to_pandas("averages")["stationary"].tolist() == [False]


@pytest.mark.slow
def test_the_profile_on_a_graph_is_drawn_against_the_degree():
    keys = KEYS | {"sites": None, "p_left": None, "b": 5, "density": 1, "observables": "profile"}
    ensemble = mpiapp.simulate(**keys, edges=[(0, 1), (0, 2), (0, 3), (2, 3)])
    mean, error = ensemble.average("profile")
    measured, exact = charts(analyze([ensemble]))["average profile"].panels[0].layers
    assert measured.x.tolist() == [1, 2, 3]
    np.testing.assert_allclose(measured.y, [mean[1], mean[2:].mean(), mean[0]])
    assert measured.error[2] == pytest.approx(error[0])
    assert (np.abs(measured.y - exact.y) < 4 * measured.error).all()
    assert "degree" in ensemble.plot("profile", Figure().subplots(), times=50).axes[0].get_xlabel()
