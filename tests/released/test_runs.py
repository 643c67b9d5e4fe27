"""Stored runs and pickles of every release open, resume and grow. See record.py."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from mpiapp import load, simulate
from mpiapp.analysis import analyze
from tests.store.runs import assert_same_ensemble, run, started_batches, stored

pytestmark = pytest.mark.released

FIXTURES = Path(__file__).with_name("format1")


def assert_same_bits(folder, unbroken):
    found, expected = stored(folder), stored(unbroken)
    assert found.keys() == expected.keys()
    for name in expected:
        # A logarithm's last bit may differ on the CPU that stored it.
        if name.endswith(("/log_site", "/log_bond")):
            np.testing.assert_allclose(
                *(np.frombuffer(h[name][2]) for h in (found, expected)), 1e-14
            )
        elif not name.endswith(("/log_site@checksum", "/log_bond@checksum")):
            assert found[name] == expected[name], name


@pytest.mark.parametrize("name", ["finished", "engines"])
def test_a_finished_run_is_what_its_job_gives_today(name, tmp_path):
    assert_same_bits(FIXTURES / name, run(FIXTURES / f"{name}.toml", tmp_path))
    assert load(FIXTURES / name).provenance["job_name"] == name
    for old, new in zip(load(FIXTURES / name), load(tmp_path), strict=True):
        assert_same_ensemble(old, new, rtol=1e-14)


@pytest.mark.parametrize(
    ("name", "job", "held", "resumed"),
    [
        ("half", "half.toml", [64, 32], [(24, 1, True)]),
        ("engines_half", "engines.toml", [32] * 5, [(16, 1, True)] * 5),
        ("engines", "engines.toml", [64] * 5, []),
    ],
)
def test_a_run_resumes_and_grows(name, job, held, resumed, tmp_path):
    assert [each.trajectories for each in load(FIXTURES / name)] == held
    folder = shutil.copytree(FIXTURES / name, tmp_path / name)
    assert started_batches(FIXTURES / job, folder) == resumed
    assert_same_bits(folder, run(FIXTURES / job, tmp_path / "unbroken"))

    grown = tmp_path / job
    grown.write_bytes((FIXTURES / job).read_bytes().replace(b"= 64", b"= 96"))
    assert {index for _, index, _ in started_batches(grown, folder)} == {2}
    assert_same_bits(folder, run(grown, tmp_path / "grown"))


def test_pickles_open(monkeypatch):
    monkeypatch.chdir(FIXTURES)
    things = pickle.loads(Path("objects.pickle").read_bytes())
    keys = {"model": "zrp", "density": 1, "p_left": 1, "trajectories": 128, "samples_per_decade": 2}
    for old in things["simulated"]:
        assert_same_ensemble(old, simulate(sites=old.sites, **keys), rtol=1e-14)
    for old, new in zip(things["loaded"], load("engines_half"), strict=True):
        assert_same_ensemble(old, new)
    old, new = things["study"].summary(), analyze(things["simulated"]).summary()
    plain = [each["coarsening"][0]["first_passage"]["plain"]["delta"] for each in (old, new)]
    assert plain[0] == pytest.approx(plain[1], rel=0.01)
