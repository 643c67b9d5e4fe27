"""A run that may wait for ever says so."""

import pytest

from mpiapp.cluster import worker
from mpiapp.cluster.stop import Stop, Stopped
from tests.store.runs import in_slices, run, scan, write_job


@pytest.fixture(autouse=True)
def _no_patience(monkeypatch):
    monkeypatch.setattr(worker, "PATIENCE_SECONDS", 0.0)


def test_a_level_out_of_reach_is_named_once(tmp_path, capsys):
    # This ring's largest droplet holds about a quarter of the excess.
    model = {"model": '"custom"', "rate": '"1 + 5 / sqrt(m)"', "sites": 60, "passage": [0.9]}
    stop = Stop()

    def give_up(batch):
        if batch.time > 2e5:
            stop.request("enough")

    with in_slices(10**5, give_up), pytest.raises(Stopped):
        run(write_job(tmp_path, scan(**model)), tmp_path / "out", stop)
    [line] = capsys.readouterr().err.splitlines()
    assert "L=60" in line
    assert "`max_time`" in line


def test_an_ordinary_run_is_quiet(tmp_path, capsys):
    with in_slices(1000):
        run(write_job(tmp_path, scan()), tmp_path / "out")
    assert not capsys.readouterr().err
