"""Runs of format version 1 stay readable and resumable. See make_fixtures.py."""

import shutil
from pathlib import Path

import numpy as np

from mpiapp import load
from mpiapp.job.read import read_job
from mpiapp.simulation import run_ensemble
from mpiapp.store.description import ROWS, TABLES
from tests.store.runs import started_batches

FIXTURES = Path(__file__).with_name("format1")


def assert_holds(folder, job):
    for stored, spec in zip(load(folder), read_job(job).ensembles, strict=True):
        fresh = run_ensemble(spec)
        for name in (*ROWS, *TABLES):
            # Exact for every count. A logarithm's last bit may differ on the CPU that stored it.
            np.testing.assert_allclose(getattr(stored, name), getattr(fresh, name), rtol=1e-14)


def test_a_finished_run_opens():
    assert_holds(FIXTURES / "finished", FIXTURES / "finished.toml")
    results = load(FIXTURES / "finished")
    assert results.provenance["job_name"] == "finished"
    assert results[0].threshold_names == ("größe",)


def test_a_half_finished_run_opens_and_resumes(tmp_path):
    assert [(each.sites, each.trajectories) for each in load(FIXTURES / "half")] == [
        (16, 64),
        (24, 32),
    ]
    folder = shutil.copytree(FIXTURES / "half", tmp_path / "half")
    assert started_batches(FIXTURES / "half.toml", folder) == [(24, 1, True)]
    assert_holds(folder, FIXTURES / "half.toml")
