"""`plot` draws the right numbers, on the user's axes and in their style."""

import warnings

import matplotlib
import numpy as np
import pytest
from cycler import cycler
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mpiapp import InputError, simulate
from mpiapp.analysis import collapse, fit_power_law
from mpiapp.data.datasets import DATASETS
from mpiapp.data.observables import BUILT_IN

pytestmark = pytest.mark.filterwarnings("error")
ZRP = {"model": "zrp", "density": 2, "trajectories": 64}


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def square():
    return simulate(**ZRP, lattice="square", side=6, p_left=1, duration=50, snapshots=1)


@pytest.fixture(scope="module")
def star():
    """Site 3 is the hub."""
    edges = [(3, leaf) for leaf in range(12) if leaf != 3]
    keys = ZRP | {"trajectories": 512, "site_rates": "1 + i / 99"}
    return simulate(**keys, edges=edges, duration=200, snapshots=1)


@pytest.mark.slow
def test_every_dataset_and_observable_is_drawn(ensemble, star):
    given = simulate(
        model="inclusion", d=1, occupations=[3, 0, 1], p_left=1, trajectories=32, duration=9
    )
    owners = {"edges": star, "site_rates": star, "log_target": given, "occupations": given}
    random = simulate(
        **ZRP | {"trajectories": 256},
        sites=4,
        edges=lambda _, rng: [(0, 1), (1, 2), (int(rng.integers(3)), 3)],
        site_rates="1 + uniform()",
        duration=3,
    )
    owners |= {"batch_edges": random, "batch_site_rates": random}
    public = [name for name, dataset in DATASETS.items() if not dataset.internal]
    for name in [*public, *BUILT_IN, "empty", *ensemble.threshold_names]:
        ax = Figure().subplots()
        assert owners.get(name, ensemble).plot(name, ax) is ax.figure
        assert ax.has_data(), name
        assert ax.get_xlabel(), name


def test_the_line_is_the_mean_and_the_band_its_error(ensemble, ax):
    ensemble.plot("second_moment", ax)
    time, mean, error = (each[1:] for each in ensemble.mean("second_moment"))
    assert np.array_equal(ax.lines[0].get_xydata(), np.c_[time, mean])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*(mean - error), *(mean + error)}


def test_a_histogram_holds_the_share_of_sites(ensemble, ax):
    ensemble.plot("histogram", ax, times=0)
    occupation, share = ax.lines[0].get_data()
    assert share.sum() == pytest.approx(1)
    assert share @ (occupation - 1) == pytest.approx(ensemble.density)


def test_the_ladder_counts_the_droplets_of_one_trajectory(ensemble, ax):
    ensemble.plot("ladder", ax)
    assert np.allclose(ax.lines[0].get_ydata(), ensemble.mean("half")[1][1:])


def test_the_users_style_is_used_and_left_alone(ensemble):
    with matplotlib.rc_context({"axes.prop_cycle": cycler(color="rg"), "lines.linewidth": 4}):
        ax, before = Figure().subplots(), dict(dict.items(matplotlib.rcParams))
        ensemble.plot("largest", ax)
        ensemble.plot("largest", ax, label="again", ls=":")
        assert dict(dict.items(matplotlib.rcParams)) == before
    looks = [(line.get_color(), line.get_linewidth(), line.get_linestyle()) for line in ax.lines]
    assert looks == [("r", 4, "-"), ("g", 4, ":")]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["$L$ = 40", "again"]
    assert pyplot.get_fignums() == []


def test_users_names_stay_text(ensemble, hostile):
    """As mathtext, this name would raise an error."""
    for name in ("droplets", hostile):
        ax = Figure().subplots()
        FigureCanvasAgg(ensemble.plot(name, ax)).draw()
        texts = [ax.get_ylabel(), *(text.get_text() for text in ax.get_legend().get_texts())]
        assert any("=<img src=x" in text for text in texts)


def test_a_square_lattice_is_a_picture_at_each_time(square):
    row = Figure().subplots(1, 2)
    square.plot("snapshots", row, times=[0, 1e9])
    for ax, sample in zip(row, (0, square.samples[0] - 1), strict=True):
        picture = ax.collections[0].get_array().filled(0)
        assert np.array_equal(picture, square.snapshots[0, sample].reshape(6, 6))


def test_without_axes_pyplot_makes_the_figure(square):
    figure = square.plot("snapshots")
    assert figure is pyplot.gcf()
    assert sum(ax.get_title().startswith("$t$") for ax in figure.axes) == 4
    pyplot.close(figure)


def test_a_graphs_hub_is_on_the_left(star, ax):
    star.plot("snapshots", ax)
    picture = ax.collections[0].get_array().filled(0)
    assert np.array_equal(picture[:, 0], star.snapshots[0, 1 : star.samples[0], 3])


def test_a_power_law_shows_its_means_and_its_fit(ax):
    fit_power_law([10, 20, 40], means=[300, 1200, 4800], errors=[1, 4, 16]).plot(ax)
    lines = {line.get_label()[:5]: line for line in ax.lines}
    assert np.allclose(lines["measu"].get_ydata(), [300, 1200, 4800])
    assert np.allclose(lines["plain"].get_ydata(), [300, 4800])
    size, value = lines[r"$\del"].get_data()
    assert np.allclose(value, 3 * size**2)


def test_a_power_law_shows_its_slopes_approaching_the_quoted_exponent():
    sizes = 100 * 2.0 ** np.arange(6)
    means = sizes**2 * (1 + 150 / sizes)
    fit = fit_power_law(sizes, means=means, errors=means / 100)
    figure = fit.plot()
    pyplot.close(figure)
    measured, _, fitted, headline = (line.get_ydata() for line in figure.axes[1].lines)
    assert np.allclose(measured, np.diff(np.log2(means)))
    assert headline[0] == fit.delta > fit.plain.delta + 0.2
    assert abs(fitted[-1] - fit.delta) < fit.delta_error < abs(fitted[0] - fit.delta)


@pytest.mark.parametrize("correction", [None, 1])
def test_a_power_law_names_an_assumed_correction(correction):
    fit = fit_power_law([1, 2, 4], means=[1, 4, 16], errors=[0.1] * 3, correction=correction)
    _, labels = fit.plot(Figure().subplots()).axes[0].get_legend_handles_labels()
    assert ("assumed correction = 1" in " ".join(labels)) == bool(correction)


def test_a_threshold_and_an_observable_of_one_name_are_both_drawn():
    keys = {"thresholds": {"big": 5}, "site_means": {"big": "m >= 5"}}
    with warnings.catch_warnings(action="ignore"):
        both = simulate(**ZRP, sites=10, p_left=1, duration=5, **keys)
    droplets, share = (
        both.plot(f"{kind}/big", Figure().subplots()).axes[0].lines[0].get_ydata()
        for kind in ("thresholds", "observables")
    )
    assert np.allclose(droplets, 10 * share)


def test_collapsed_curves_fall_together(ax):
    sizes, scaled = [10, 20, 40], np.logspace(-2, 2, 81)
    times, means = [scaled * size**2 for size in sizes], [scaled / (1 + scaled)] * 3
    collapse(sizes, times, means=means, errors=[np.full(81, 1e-3)] * 3).plot(ax)
    assert np.allclose([line.get_xdata() for line in ax.lines], [scaled] * 3, rtol=0.01)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"name": "larges"}, "Choose from .* largest"),
        ({"name": "edges"}, "no 'edges' to plot"),
        ({"name": "largest", "times": 3}, "drawn whole"),
        ({"name": "histogram", "times": "late"}, "Give one or more times"),
        ({"ax": Figure()}, "Give matplotlib axes"),
        ({"ax": Figure().subplots(2)}, "1 panel, but `ax` holds 2"),
    ],
)
def test_a_slip_is_explained_and_opens_no_figure(ensemble, arguments, words):
    with pytest.raises(InputError, match=words):
        ensemble.plot(**arguments)
    assert pyplot.get_fignums() == []
