"""A goal with disorder adds the realisations that its errors need."""

import pytest

import mpiapp
from mpiapp.commands.status import status_facts
from mpiapp.job.read import read_job
from tests.store.runs import scan, write_job


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_a_pilot_with_one_realisation_gets_more_and_gives_an_exponent(tmp_path):
    keys = {"site_rates": '"0.5 + 0.5 * uniform()"', "passage": [0.5], "curves": "false"}
    pilot = scan(**keys, sites=[12, 24], density=2, trajectories=128, streams=3)
    job = write_job(tmp_path, f"{pilot}[goal]\nerror = 0.5\ncore_hours = 0.001\n")
    results = mpiapp.run(job, tmp_path / "run", analysis=False)
    assert min(len(each.batch_site_rates) for each in results) >= 8
    assert status_facts(tmp_path / "run")["goal"]["met"]
    repeated = read_job(tmp_path / "run/reached.toml").ensembles
    assert {(s.key, s.trajectories) for s in repeated} == {(e.key, e.trajectories) for e in results}
