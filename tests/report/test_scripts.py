"""The scripts in analysis/, and the examples of the Python page."""

import math
import re
import runpy
import shlex
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import mpiapp
from mpiapp.analysis import fit_power_law

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/python.md").read_text("utf-8")


@pytest.fixture
def script(monkeypatch, capsys):
    def call(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(ROOT / "analysis" / name), run_name="__main__")
        return capsys.readouterr().out

    return call


@pytest.fixture
def refusal(script, capsys):
    def call(*arguments):
        with pytest.raises(SystemExit, match="2"):
            script(*arguments)
        return capsys.readouterr().err

    return call


@pytest.fixture
def home(run, tiny_run, tmp_path, monkeypatch):
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs/quickstart").symlink_to(run)
    (tmp_path / "runs/another-seed").symlink_to(tiny_run)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def exponent(output, series):
    found = re.search(rf"{series}.*\n +delta = (\S+) \+- (\S+)", output)
    return float(found[1]), float(found[2])


def test_refit_over_everything_is_the_headline(script, run, study):
    fit = study.coarsening[0].first_passage
    found = exponent(script("refit.py", run), "p_left 0.75")
    assert found == pytest.approx((fit.delta, fit.delta_error), abs=6e-4)


def test_refit_takes_the_range_and_the_level(script, run, study):
    kept = study.coarsening[0].series.ensembles[1:3]
    fit = fit_power_law([60, 90], [ensemble.first_passage[:, 0] for ensemble in kept], 32)
    output = script("refit.py", run, "--smallest", 50, "--largest", 90, "--level", 0.5)
    assert exponent(output, "p_left 0.75")[0] == pytest.approx(fit.delta, abs=6e-4)


def test_the_ladder_agrees_with_a_threshold_that_was_counted(script, run, study, hostile):
    counted = {r.threshold: r.collapse for r in study.nucleation if r.series.density == 4}
    output = script("new_threshold.py", run, "--factor", 1, "--power", 0.5)
    delta, error = exponent(output, "rho 4")

    def distance(fit):
        return abs(delta - fit.delta) / math.hypot(error, fit.delta_error)

    assert distance(counted[hostile]) < 2 < distance(counted["lin"])


def test_scripts_refuse_with_the_cause(refusal, tiny, tmp_path):
    assert "does not exist" in refusal("refit.py", tmp_path / "missing")
    assert "levels: 0.5, 0.6, 0.7, 0.8, 0.9." in refusal("refit.py", tiny, "--level", 0.85)
    assert "the ladder goes from" in refusal("new_threshold.py", tiny, "--factor", 2, "--power", 1)


def test_the_pages_examples_run(home):
    examples, names = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL), {}
    for example in examples:
        exec(example, names)
    assert names["collapsed"].delta > 0
    assert names["paper"].delta == 1.999


def test_the_pages_commands_run(home, script):
    commands = re.findall(r"^python analysis/(.*)", PAGE, re.MULTILINE)
    assert len(commands) == 2
    for command in commands:
        assert "delta = " in script(*shlex.split(command))


def test_the_page_names_all_of_an_ensemble():
    names = {field.name for field in fields(mpiapp.Ensemble)} | set(dir(mpiapp.Ensemble))
    public = {name for name in names if not name.startswith("_")} - {"datasets"}
    assert {name for name in public if f"`{name}`" not in PAGE} == set()
