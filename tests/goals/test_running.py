"""Runs with a goal: what they compute, what they record, and what they refuse."""

import itertools
import json
import shutil
import tomllib
from unittest import mock

import numpy as np
import pytest

import mpiapp
from mpiapp.cluster import worker
from mpiapp.cluster.coordinator import Coordinator
from mpiapp.cluster.driver import run_job
from mpiapp.cluster.stop import Stop, Stopped
from mpiapp.cluster.world import World
from mpiapp.commands.analyze import analyze
from mpiapp.commands.status import status, status_facts
from mpiapp.goals.running import GoalRun
from mpiapp.job.goal import AddedEnsemble
from mpiapp.job.reached import reached_job
from mpiapp.job.read import read_job
from tests.cluster.processes import MPIAPP, call, mpiexec
from tests.store.runs import files, in_slices, scan, stored, write_job

PILOT = scan(sites=[12, 17, 24], density=3, trajectories=128)
ERROR = 0.2


def goal_job(folder, goal=f"error = {ERROR}", pilot=PILOT):
    return write_job(folder, f"{pilot}[goal]\n{goal}\n")


def run(job, out):
    results = mpiapp.run(job, out, analysis=False)
    return {e.key: e.trajectories for e in results}, status_facts(out)["goal"]


def is_part_of(small, large):
    return all(large.get(key, 0) >= trajectories for key, trajectories in small.items())


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("goal")
    return folder / "out", *run(goal_job(folder), folder / "out")


def test_the_goal_is_met_by_the_error_that_the_analysis_gives(done):
    out, _, goal = done
    fit = mpiapp.analysis.analyze(mpiapp.load(out)).coarsening[0].first_passage
    assert goal["rounds"][0]["errors"][0] > ERROR >= fit.delta_error
    assert goal["met"]
    assert goal["series"][0]["delta_error"] == pytest.approx(fit.delta_error, rel=1e-9)
    assert goal["series"][0]["sites"] == sorted(e.sites for e in mpiapp.load(out))
    assert goal["core_hours"] == pytest.approx(sum(mpiapp.load(out).core_seconds.values()) / 3600)


def test_a_report_with_another_correction_says_that_the_goal_used_its_own(done, tmp_path, capsys):
    with mock.patch("mpiapp.report.writing.plans", return_value=[]):
        for correction in (None, 0.3):
            analyze(done[0], out=tmp_path, correction=correction)
            assert ("can differ from the goal's" in capsys.readouterr().out) == bool(correction)


def test_the_reached_job_gives_the_same_bits(done, tmp_path):
    out = done[0]
    assert "goal" not in tomllib.loads((out / "reached.toml").read_text())
    mpiapp.run(out / "reached.toml", tmp_path, analysis=False)
    assert stored(tmp_path) == stored(out)


BARE = scan(sites=[12, 17, 24], density=3, trajectories=256, curves="false")


def batch_sizes(out):
    return {e.sites: e.batch_size for e in mpiapp.load(out)}


def test_new_sizes_get_longer_batches_and_the_reached_job_repeats_them(tmp_path):
    out = tmp_path / "out"
    run(goal_job(tmp_path, "error = 0.19", BARE), out)
    sizes = batch_sizes(out)
    assert [sizes[sites] for sites in (12, 17, 24)] == [128] * 3
    assert max(sizes.values()) > 128
    assert all(e.trajectories >= 4 * e.batch_size for e in mpiapp.load(out))
    mpiapp.run(out / "reached.toml", tmp_path / "again", analysis=False)
    assert stored(tmp_path / "again") == stored(out)
    before = files(out)["results.h5"]
    run(goal_job(tmp_path, "error = 0.19", BARE), out)
    assert files(out)["results.h5"] == before


def test_sizes_that_are_begun_keep_their_batches(tmp_path):
    out = tmp_path / "out"
    first, _ = run(goal_job(tmp_path, "error = 0.19", BARE + "batch_size = 128\n"), out)
    assert set(batch_sizes(out).values()) == {128}
    assert run(goal_job(tmp_path, "error = 0.19", BARE), out)[0] == first
    assert len(first) > 3


def test_running_again_computes_nothing(done, tmp_path):
    out = shutil.copytree(done[0], tmp_path / "out")
    before = files(out)["results.h5"]
    assert run(goal_job(tmp_path), out)[0] == done[1]
    assert files(out)["results.h5"] == before


def test_a_tighter_goal_continues_the_run(done, tmp_path):
    loose, goal = run(goal_job(tmp_path, "error = 0.27"), tmp_path / "out")
    assert goal["met"]
    assert loose != done[1]
    assert is_part_of(loose, done[1])
    run(goal_job(tmp_path), tmp_path / "out")
    assert stored(tmp_path / "out") == stored(done[0])


def test_a_run_that_is_stopped_again_and_again_gives_the_same_bits(done, tmp_path, capsys):
    path, out, rounds = goal_job(tmp_path), tmp_path / "out", set()
    for _ in range(50):
        job, stop, finished = read_job(path), Stop(), []

        def stop_after_ten(batch, stop=stop, finished=finished):
            finished += [batch] if batch.finished else []
            if len(finished) >= 10 and not batch.finished:
                stop.request("the test says so")

        try:
            with in_slices(50_000, stop_after_ten):
                run_job(Coordinator(World(), stop, job), out, 300.0, GoalRun(job, out))
            break
        except Stopped:
            facts = status_facts(out)
            assert facts["state"] == "stopped"
            rounds.add(facts["goal"]["round"])
            status(out)
    assert {0, 1} <= rounds
    said = capsys.readouterr().out
    assert "The goal is in round 1" in said
    assert f"the error is {done[2]['rounds'][0]['errors'][0]:.3g} so far" in said
    assert stored(out) == stored(done[0])


def test_timings_decide_only_where_the_run_stops(done, tmp_path):
    """The clock is replaced by one on which every reading costs the same, however large a batch."""
    clock = itertools.count(step=3.0)
    pilot, batches = 3 * 128 / 32, sum(done[1].values()) / 32
    budget = 3.0 * (pilot + 0.8 * (batches - pilot)) / 3600
    job = goal_job(tmp_path, f"error = {ERROR}\ncore_hours = {budget}")
    with mock.patch.object(worker, "computing_seconds", clock.__next__):
        cut, goal = run(job, tmp_path / "out")
    assert not goal["met"]
    assert "budget" in goal["reason"]
    assert goal["round"] >= 1
    assert goal["core_hours"] <= budget
    assert goal["series"][0]["needs"]["core_hours"] > 0
    assert is_part_of(cut, done[1])
    # The budget counts earlier attempts, so starting again buys nothing.
    assert run(job, tmp_path / "out")[0] == cut
    assert run(goal_job(tmp_path), tmp_path / "out")[0] == done[1]


# On rings this small and dense, the start is nearly one droplet. The times are therefore far too
# short to tell the cost of larger rings, which is over a thousand times the forecast.
DENSE = scan(
    model='"pfss"',
    initial='"separated"',
    density=3,
    p_left=0.5,
    sites=[25, 37, 50],
    trajectories=128,
)


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_the_budget_holds_when_a_round_costs_far_more_than_its_forecast(ranks, tmp_path):
    budget, out = 2.0 if ranks == 1 else 15.0, tmp_path / "out"
    job = goal_job(tmp_path, f"core_hours = {budget / 3600}", DENSE)
    if ranks == 1:
        run(job, out)
    else:
        ended = call([*mpiexec(ranks), *MPIAPP, "run", job, "--out", out, "--no-analysis"])
        assert ended.returncode == 0, ended
    goal, results = status_facts(out)["goal"], mpiapp.load(out)
    assert goal["finished"]
    assert results.finished
    # The interrupted batches are kept and counted, though they are not among the results.
    assert sum(results.core_seconds.values()) < 0.8 * budget < 3600 * goal["core_hours"]
    assert 3600 * goal["core_hours"] < 1.1 * budget  # The ranks need a moment to stop.
    mpiapp.run(out / "reached.toml", tmp_path / "again", analysis=False)
    for first, again in zip(results, mpiapp.load(tmp_path / "again"), strict=True):
        assert np.array_equal(first.first_passage, again.first_passage)


def test_a_series_whose_largest_size_is_left_out_gains_nothing(tmp_path):
    pilot = scan(sites=[12, 17, 48], density=3, trajectories=128, max_time=1000)
    counts, goal = run(goal_job(tmp_path, "error = 0.01\ncore_hours = 1", pilot), tmp_path / "out")
    assert set(counts.values()) == {128}
    assert "had to leave out L = 48" in goal["series"][0]["note"]


def test_a_goal_that_is_met_by_two_sizes_says_not_to_quote_the_exponent(done, tmp_path):
    pilot = scan(sites=[12, 24], density=3, trajectories=128)
    _, goal = run(goal_job(tmp_path, "error = 0.9", pilot), tmp_path / "out")
    assert goal["met"]
    assert goal["series"][0]["note"].startswith("do not quote this exponent, because two sizes")
    assert not done[2]["series"][0]["note"]


@pytest.mark.slow
def test_three_ranks_give_the_same_bits_and_a_report(done, tmp_path):
    ended = call([*mpiexec(3), *MPIAPP, "run", goal_job(tmp_path), "--out", tmp_path / "out"])
    assert ended.returncode == 0, ended
    assert stored(tmp_path / "out") == stored(done[0])
    assert json.loads((tmp_path / "out/summary.json").read_text())["goal"]["met"] is True
    assert "The goal is met" in ended.stdout
    assert "The goal is met" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_goal_out_of_reach_and_series_without_an_exponent_are_named(tmp_path, capsys):
    others = scan(p_left=0.9, duration=5) + scan(density=4, sites=[24, 30], max_time=0.5)
    _, goal = run(goal_job(tmp_path, "error = 1e-5", PILOT + others), tmp_path / "out")
    assert (goal["met"], goal["round"]) == (False, 0)
    analyze(tmp_path / "out")
    said = " ".join(capsys.readouterr().out.split())
    assert "1e-05 is out of reach" in said
    assert "p_left = 0.9: it has no first-passage exponent, because it does not run until" in said
    assert "rho = 4, p_left = 1: it has no first-passage exponent, because the fit" in said
    mpiapp.run(write_job(tmp_path, PILOT), tmp_path / "out", analysis=False)
    assert "goal" not in status_facts(tmp_path / "out")


@pytest.mark.slow
def test_listed_starts_gain_only_trajectories_and_their_files_are_copied(tmp_path):
    pilot = ""
    for sites in (12, 24, 48):
        (tmp_path / f"{sites}.txt").write_text("3 " * sites)
        pilot += scan(sites=sites, density=3, occupations=f'"{sites}.txt"', trajectories=32)
    counts, goal = run(goal_job(tmp_path, "error = 0.27", pilot), tmp_path / "out")
    assert goal["series"][0]["sites"] == [12, 24, 48]
    assert max(counts.values()) > 32
    for path in tmp_path.glob("*.txt"):
        path.unlink()
    reached = read_job(tmp_path / "out/reached.toml")
    assert {spec.key: spec.trajectories for spec in reached.ensembles} == counts


ZRP = {"model": "zrp", "density": 2, "p_left": 1, "trajectories": 32}


@pytest.mark.parametrize(
    ("keys", "sites"),
    [
        ({"sites": np.array([10, 20]), "p_left": iter([0.7, 1]), "observables": ["current"]}, 28),
        ({"lattice": ["square", "ring"], "sites": [16, 36], "passage": (0.5, 0.9)}, 49),
        ({"sites": range(10, 30, 10), "site_rates": "1 + i / L", "thresholds": {"ä b": 3}}, 28),
        ({"sites": 10, "density": None, "particles": 25, "streams": 2, "curves": False}, 14),
        (
            {"model": "custom", "rate": "1 + a/m", "parameters": {"a": [4, "5"]}, "sites": 10},
            14,
        ),
        ({"sites": [10, 20], "site_rates": "1 + uniform()", "critical_density": 1}, 28),
        ({"edges": [("b", "a"), ("a", "c")], "site_rates": {"c": 1, "b": 2, "a": 3}}, 3),
        ({"edges": np.array([[0, 1], [1, 2], [2, 3]]), "site_rates": np.arange(1, 5)}, 4),
        ({"edges": np.array([[9, 0, 1], [9, 1, 2]]), "edge_columns": [2, 3]}, 3),
    ],
)
def test_a_dict_job_is_written_with_the_same_ensembles(keys, sites, tmp_path):
    job = read_job(ZRP | keys | {"goal": {"error": 0.1}, "seed": 3}, lambda warning: None)
    job = job.extended([AddedEnsemble(n, sites, 1024) for n in range(len(job.pilot))])
    (tmp_path / "reached.toml").write_text(reached_job(job)[0], "utf-8")
    again = read_job(tmp_path / "reached.toml", lambda warning: None)
    assert sites in {spec.system.sites for spec in again.ensembles}
    assert [(s.key, s.trajectories) for s in again.ensembles] == [
        (s.key, s.trajectories) for s in job.ensembles
    ]


@pytest.mark.parametrize(
    ("goal", "keys", "said"),
    [
        ({"error": 0}, {}, "`error` is 0, which no run can reach"),
        ({"error": -0.1}, {}, "Give a positive number"),
        ({"core_hours": -1}, {}, "`core_hours` is -1"),
        ({"error": float("nan")}, {}, "no finite number"),
        ({"error": "5%"}, {}, "an absolute error"),
        ({"core_hours": "1:00:00"}, {}, "the cores times the hours"),
        ({}, {}, "must be a table"),
        (0.03, {}, "must be a table"),
        ({"eror": 1}, {}, "Did you mean `error`"),
        ({"sites": 1}, {}, "belong above the line"),
        ({"error": 0.1}, {"duration": 10}, "no scan runs until it has condensed"),
    ],
)
def test_a_bad_goal_is_refused_before_anything_is_written(goal, keys, said, tmp_path):
    with pytest.raises(mpiapp.InputError, match=said):
        mpiapp.run(ZRP | keys | {"sites": [10, 20], "goal": goal}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_python_rate_function_gains_sizes(tmp_path):
    keys = ZRP | {"model": "custom", "rate": lambda m: 1 + 5 / m, "sites": 12, "density": 3}
    _, goal = run(keys | {"trajectories": 128, "goal": {"error": 0.3}}, tmp_path)
    assert goal["met"]
    assert goal["series"][0]["sites"][0] == 12 < goal["series"][0]["sites"][-1]
    assert 'rate = "<function>"' in (tmp_path / "reached.toml").read_text()


def test_the_reached_job_is_valid_whatever_a_label_or_a_file_name_holds(tmp_path):
    labels = [f"a{chr(code)}b" for code in (*range(1, 160), 0x2028, 0x1F600)]
    (rates := tmp_path / "not UTF-8 \udcff.txt").write_text("2 " * (1 + len(labels)))
    keys = {"edges": [["hub", label] for label in labels], "site_rates": str(rates)}
    job = read_job(ZRP | keys | {"p_left": None, "goal": {"error": 1}}, lambda warning: None)
    text, copies = reached_job(job)
    [scan] = tomllib.loads(text.encode().decode())["scan"]
    assert scan["edges"] == keys["edges"]
    assert copies == {scan["site_rates"]: rates}
