"""The memory that a run needs, and the ranks that a cluster bills."""

import math
import resource
import time

import numpy as np
import pytest

import mpiapp
from mpiapp import InputError
from mpiapp.cluster import notices
from mpiapp.cluster.memory import Limits, check_memory, group_limits
from mpiapp.commands.status import status, status_facts
from mpiapp.job.read import read_job
from mpiapp.store.progress import Progress
from tests.cluster.processes import MPIAPP, call, mpiexec, rigged
from tests.store.runs import run, run_partly, scan, write_job

LARGE = {"model": "zrp", "p_left": 1, "sites": 10**6, "density": 1, "duration": 1}


def test_a_job_that_cannot_fit_is_refused(tmp_path):
    job = write_job(tmp_path, scan(sites=10**7, trajectories=64, times=[0.01], streams=3))
    done = call(
        [*MPIAPP, "run", job, "--out", tmp_path / "out"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2),
    )
    assert done.returncode == 2, done
    assert "GB of memory for each rank" in done.stderr
    assert "allows 3.0 GB" in done.stderr
    assert not list(tmp_path.glob("out/*"))


def test_the_ranks_of_a_node_share_its_memory(monkeypatch):
    [spec] = read_job(LARGE | {"trajectories": 32}).ensembles  # It needs 1.1 GB.
    node, other = (Limits(name, math.inf, 4e9) for name in ("a", "b"))
    assert "at most 3 on each node" in check_memory([(spec, 8)], [node] * 4)
    assert not check_memory([(spec, 8)], [node, other] * 3)
    assert not check_memory([(spec, 3)], [node] * 64)
    assert "may run out" in check_memory([(spec, 1)], [node, Limits("b", 1e9, 4e9)])
    monkeypatch.setattr(Limits, "here", lambda: Limits("a", math.inf, 3e8))
    assert not check_memory([(spec, 0)], [Limits.here()])
    with pytest.raises(InputError, match=r"a allows 0\.3 GB"):
        mpiapp.simulate(**LARGE, trajectories=32)


@pytest.mark.parametrize(
    ("line", "folder", "name", "none"),
    [
        ("0::/job/step", "", "memory.max", "max"),
        ("5:cpu:/other\n4:memory:/job/step", "memory", "memory.limit_in_bytes", str(2**63)),
    ],
)
def test_the_limit_of_an_enclosing_control_group_counts(tmp_path, line, folder, name, none):
    job = tmp_path / "sys/fs/cgroup" / folder / "job"
    files = {tmp_path / "proc/self/cgroup": line, job / name: "5000", job / "step" / name: none}
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    assert min(group_limits(tmp_path)) == 5000


def test_memory_that_runs_out_all_the_same_gives_no_traceback(job, tmp_path):
    done = call([*rigged("no memory"), "run", job, "--out", tmp_path])
    assert done.returncode == 1
    assert done.stderr.startswith("Out of memory")


def planned(*ensembles):
    """The progress before any work, for pairs of a number of batches and the seconds of each."""
    wanted, seconds = np.array(ensembles, float).T
    return Progress(wanted, seconds, *np.zeros((3, len(wanted))))


def test_only_a_real_waste_of_ranks_gets_a_warning():
    lopsided = planned((4, 3600), (1000, 36))
    said = notices.idle_ranks(lopsided, 512)
    assert "about 14 core-hours, but a cluster bills 510 core-hours" in said
    assert "as soon on 14 ranks" in said
    assert not notices.idle_ranks(lopsided, 28)
    assert not notices.idle_ranks(planned((1, 1e6)), 2)
    assert not notices.idle_ranks(planned((1, 1)), 64)


@pytest.mark.mpi
@pytest.mark.slow
def test_a_run_warns_of_idle_ranks_and_counts_them(tmp_path):
    job = write_job(tmp_path, scan(sites=16, trajectories=32, duration=1e12))
    options = "--out", tmp_path, "--walltime=00:00:04"
    began = time.monotonic()
    done = call([*mpiexec(3), *rigged("endless"), "run", job, *options])
    assert "Most of the 3 ranks will be idle" in done.stderr, done
    # The run stops at 3.1 s, or later on a busy machine.
    assert 3 * 3 < status_facts(tmp_path)["rank_seconds"] < 3 * (time.monotonic() - began)


def test_ranks_times_wall_time_adds_up_over_the_starts(job, expected, tmp_path, capsys):
    run_partly(job, tmp_path, 1)
    assert status_facts(tmp_path)["rank_seconds"] > 0
    (tmp_path / "checkpoints/rank_seconds").write_text("36000\n")
    total = mpiapp.load(run(job, tmp_path)).provenance["rank_seconds"]
    assert 36000 < total == status_facts(tmp_path)["rank_seconds"]
    status(tmp_path)
    assert capsys.readouterr().out.count("10 core-hours in ranks times wall time") == 2
