"""Stored runs and pickles of every release open, resume and grow. See record.py."""

import pickle
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mpiapp
from mpiapp import load, simulate
from mpiapp.analysis import analyze
from tests.store.runs import assert_same_ensemble, run, started_batches, stored

pytestmark = pytest.mark.released

FIXTURES = Path(__file__).parent
GOAL = FIXTURES / "format3/goal.toml"
PICKLED = {"model": "pfss", "streams": 2, "thresholds": {"big": 4}, "observables": "second_moment"}
ROUNDED = ("log_site", "log_bond", "log_target", "mean_rate", "current")
"""These come from `exp` and `log`, whose last bit may differ on the CPU that stored them."""
UNCOMPARED = re.compile("/label_text|@labels_digest|[/@]checksum")
"""Earlier releases stored no labels of a graph's sites. Checksums change with a last bit, so they
are checked against their own data instead, by `load`."""


def assert_same_bits(folder, unbroken):
    found, expected = (
        {name: value for name, value in stored(each).items() if not UNCOMPARED.search(name)}
        for each in (folder, unbroken)
    )
    assert found.keys() == expected.keys()
    for name in expected:
        if name.endswith(ROUNDED):
            np.testing.assert_allclose(
                *(np.frombuffer(h[name][2]) for h in (found, expected)), 1e-14
            )
        else:
            assert found[name] == expected[name], name
    for pair in zip(load(folder), load(unbroken), strict=True):
        assert_same_ensemble(*(replace(each, labels_digest="") for each in pair), rtol=1e-14)


@pytest.mark.parametrize(
    "name",
    [
        "format1/finished",
        "format1/engines",
        pytest.param("format2/lattices", marks=pytest.mark.slow),
        pytest.param("format3/sequels", marks=pytest.mark.slow),
    ],
)
def test_a_finished_run_is_what_its_job_gives_today(name, tmp_path):
    assert_same_bits(FIXTURES / name, run(FIXTURES / f"{name}.toml", tmp_path))
    assert load(FIXTURES / name).provenance["job_name"] == Path(name).name
    labels = [old.labels[:2] for old in load(FIXTURES / name) if old.labels]
    assert labels == ([("hub", "leaf0")] if name.startswith("format3") else [])


@pytest.mark.parametrize(
    ("name", "job", "held", "resumed"),
    [
        ("format1/half", "half.toml", [64, 32], [(24, 1, True)]),
        ("format1/engines_half", "engines.toml", [32] * 5, [(16, 1, True)] * 5),
        ("format1/engines", "engines.toml", [64] * 5, []),
        pytest.param(
            "format2/lattices_half",
            "lattices.toml",
            [32] * 5 + [128, 32],
            [(16, 1, True)] * 7,
            marks=pytest.mark.slow,
        ),
        pytest.param(
            "format3/sequels_half",
            "sequels.toml",
            [64, 64, 128, 32, 32, 32, 32, 32, 64, 32],
            [(16, 1, True)] * 10,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_run_resumes_and_grows(name, job, held, resumed, tmp_path):
    assert [each.trajectories for each in load(FIXTURES / name)] == held
    folder, job = shutil.copytree(FIXTURES / name, tmp_path / name), (FIXTURES / name).parent / job
    assert started_batches(job, folder) == resumed
    assert_same_bits(folder, run(job, tmp_path / "unbroken"))

    for path in job.parent.glob("*.csv"):
        shutil.copy(path, tmp_path)
    grown = tmp_path / job.name
    half_more = re.sub(
        r"(?<=trajectories = )\d+", lambda n: f"{int(n[0]) * 3 // 2}", job.read_text()
    )
    grown.write_text(half_more)
    assert {index for _, index, _ in started_batches(grown, folder)} == {2}
    assert_same_bits(folder, run(grown, tmp_path / "grown"))


@pytest.mark.parametrize(
    ("release", "half", "keys"),
    [
        ("format1", "engines_half", {"model": "zrp"}),
        ("format2", "lattices_half", PICKLED),
        ("format3", "sequels_half", PICKLED | {"model": "zrp", "streams": 3}),
    ],
)
def test_pickles_open(release, half, keys, monkeypatch):
    monkeypatch.chdir(FIXTURES / release)
    things = pickle.loads(Path("objects.pickle").read_bytes())
    keys = keys | {"density": 1, "trajectories": 128, "samples_per_decade": 2}
    for old in things["simulated"]:
        assert_same_ensemble(old, simulate(sites=old.sites, p_left=old.p_left, **keys), rtol=1e-14)
    for old, new in zip(things["loaded"], load(half), strict=True):
        assert_same_ensemble(old, new)
    study = things["study"]
    assert "first passage" in repr(study)
    assert len(study.to_pandas()) >= 3
    old, new = study.summary(), analyze(things["simulated"]).summary()
    plain = [each["coarsening"][0]["first_passage"]["plain"]["delta"] for each in (old, new)]
    assert plain[0] == pytest.approx(plain[1], rel=0.01)


def test_a_run_with_a_goal_opens_and_goes_on(tmp_path):
    folder = shutil.copytree(FIXTURES / "format3/goal", tmp_path / "goal")
    before = {each.key: each.first_passage for each in load(folder)}
    after = {each.key: each.first_passage for each in mpiapp.run(GOAL, folder, analysis=False)}
    assert len(before) > 3
    for key in before.keys() & after.keys():
        rows = min(len(before[key]), len(after[key]))
        np.testing.assert_array_equal(before[key][:rows], after[key][:rows])
    assert len(before.keys() & after.keys()) >= 3
