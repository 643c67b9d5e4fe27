"""A passage study from its job file to its report."""

import json

import pytest

from mpiapp import load, simulate
from mpiapp.analysis import analyze
from tests.cluster.processes import MPIAPP, call
from tests.cluster.test_ranks import command
from tests.store.runs import assert_holds, run, run_partly, scan, started_batches, write_job

BARE = {"curves": "false", "sites": [16, 24, 32], "density": 2}


@pytest.mark.mpi
@pytest.mark.slow
def test_it_stops_resumes_on_two_ranks_and_grows(tmp_path):
    job, out = write_job(tmp_path, scan(**BARE, trajectories=1024)), tmp_path / "out"
    run_partly(job, out, 3)
    done = call(command(2, job, out))
    assert done.returncode == 0, done
    assert_holds(out, job)
    job = write_job(tmp_path, scan(**BARE, trajectories=1025))
    assert sorted(started_batches(job, out)) == [(sites, 8, False) for sites in BARE["sites"]]
    assert_holds(out, job)
    assert {(e.trajectories, e.pack_size, e.curves) for e in load(out)} == {(1152, 128, False)}


def test_estimators_that_need_curves_say_that_there_are_none(tmp_path):
    out = run(write_job(tmp_path, scan(**BARE, trajectories=1024)), tmp_path / "out")
    study = analyze(load(out))
    [found] = study.coarsening
    assert found.first_passage.delta > 0
    assert [(size.trajectories, size.packs) for size in found.sizes] == [(1024, 8)] * 3
    for collapse in (found.largest_collapse, found.count_collapse):
        assert "The curves were not recorded" in collapse.warnings[0]

    ring = {"model": "zrp", "sites": 48, "density": 2, "p_left": 1, "trajectories": 128}
    [mixed] = analyze([*load(out), simulate(**ring)]).coarsening
    assert any("Left out L = 16, 24, 32. The curves" in w for w in mixed.count_collapse.warnings)

    assert call([*MPIAPP, "analyze", out]).returncode == 0
    assert "failed" not in json.dumps(json.loads(next(out.rglob("summary.json")).read_text()))
    assert "The curves were not recorded" not in next(out.rglob("*.html")).read_text()
