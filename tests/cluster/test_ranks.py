"""Real launchers: any number of ranks, failures, signals and exit statuses."""

import json
import os
import pty
import random
import shutil
import signal
import time
from contextlib import suppress
from pathlib import Path

import h5py
import pytest

from mpiapp import load
from mpiapp.commands.status import status_facts
from mpiapp.store.billing import RANK_SECONDS
from tests.cluster import processes
from tests.cluster.processes import MPIAPP, call, ended, mpiexec, rigged, started, wait_until
from tests.store import runs
from tests.store.runs import run, scan, stored, write_job

pytestmark = pytest.mark.mpi

MODE = "parallel" if h5py.get_config().mpi else "serial"
needs_parallel = pytest.mark.skipif(MODE == "serial", reason="needs an h5py built against MPI")


def command(ranks, job, folder, *options, program=MPIAPP):
    return [*mpiexec(ranks), *program, "run", job, "--out", folder, "--no-analysis", *options]


def test_two_ranks_store_the_same_bits_with_one_thread_each(job, expected, tmp_path):
    done = call(command(2, job, tmp_path, program=rigged("inspect")), {"OMP_NUM_THREADS": "8"})
    assert done.returncode == 0, done
    assert stored(tmp_path) == expected
    assert list(runs.files(tmp_path)) == ["results.h5"]
    assert f"with {MODE} HDF5" in done.stdout
    assert done.stdout.count("threads=1 plotting=False") == 2
    assert "\x1b" not in done.stdout
    provenance = load(tmp_path).provenance
    assert (provenance["ranks"], provenance["hdf5_mode"]) == (2, MODE)
    assert "MPI" in provenance["mpi_library"]


@pytest.mark.slow
def test_more_ranks_than_batches(tmp_path):
    job = write_job(tmp_path, scan(sites=16, trajectories=32))
    alone = stored(run(job, tmp_path / "alone"))
    done = call(command(3, job, tmp_path / "out"))
    assert done.returncode == 0, done
    assert "Only 1 of the 3 ranks" in done.stdout
    assert stored(tmp_path / "out") == alone


@pytest.mark.slow
def test_many_tiny_batches_share_a_few_files_and_a_terminal_gets_a_bar(tmp_path):
    job = write_job(tmp_path, scan(sites=[4, 5], times=[1], trajectories=32 * 300))
    alone = stored(run(job, tmp_path / "alone"))
    ours, theirs = pty.openpty()
    shown, most = b"", 0
    words = command(2, job, tmp_path / "out", program=rigged("bar at once"))
    with started(words, {"TERM": "xterm"}, stdout=theirs) as process:
        os.close(theirs)
        with suppress(OSError):  # How a terminal says that its last writer is gone.
            while text := os.read(ours, 4096):
                shown += text
                saved = tmp_path.glob("out/checkpoints/*")
                most = max(most, sum(RANK_SECONDS not in path.name for path in saved))
        assert ended(process).returncode == 0
    os.close(ours)
    assert "━".encode() in shown
    assert b"/600 batches" in shown
    assert 0 < most <= 3
    assert stored(tmp_path / "out") == alone


@pytest.mark.parallel_hdf5
@needs_parallel
@pytest.mark.parametrize(
    "cause", ["MPIAPP_SERIAL_HDF5 is set", "did not read back", "No locks available", "colon"]
)
def test_a_serial_write_stands_in_for_a_parallel_one(job, expected, tmp_path, cause):
    folder, program = tmp_path / "out", MPIAPP
    environment = {"OMPI_MCA_io": "^ompio"}  # ROMIO, as MPICH has it.
    if cause == "colon":
        folder = tmp_path / "run 12:30"
    elif cause == "did not read back":
        program = rigged("rank 1 writes nothing")
    elif cause == "No locks available":
        environment |= {"LD_PRELOAD": without_locks(tmp_path), "ROMIO_FSTYPE_FORCE": "nfs:"}
    else:
        environment["MPIAPP_SERIAL_HDF5"] = "1"
    done = call(command(2, job, folder, program=program), environment)
    assert done.returncode == 0, done
    assert "with serial HDF5" in done.stdout
    assert cause in done.stdout
    assert list(runs.files(folder)) == ["results.h5"]
    assert load(folder).provenance["hdf5_mode"] == "serial"
    assert stored(folder) == expected


def without_locks(folder):
    """A library to preload, under which locking a results file fails as on some NFS mounts."""
    if shutil.which("cc") is None:
        pytest.skip("needs a C compiler")
    library, source = folder / "no_locks.so", Path(__file__).with_name("no_locks.c")
    built = call(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"])
    assert built.returncode == 0, built
    return str(library)


@pytest.mark.parallel_hdf5
@needs_parallel
def test_a_failure_inside_the_parallel_write_ends_the_job(job, expected, tmp_path):
    done = call(command(2, job, tmp_path, program=rigged("rank 1 fails to write")))
    assert (done.returncode, done.stderr.count("Traceback")) == (1, 1), done
    assert runs.started_batches(job, tmp_path) == []
    assert stored(tmp_path) == expected


@pytest.mark.parametrize("rig", ["rank 1 fails", "all fail"])
@pytest.mark.slow
def test_an_exception_ends_the_whole_job_with_one_traceback(job, expected, tmp_path, rig):
    done = call(command(2, job, tmp_path, "--checkpoint-every", "0.1", program=rigged(rig)))
    assert (done.returncode, done.stderr.count("Traceback")) == (1, 1), done
    assert "ZeroDivisionError: rigged to fail" in done.stderr
    assert bool(processes.states(tmp_path)) == (rig == "rank 1 fails")
    assert stored(run(job, tmp_path)) == expected


def test_bad_input_exits_2_with_one_message_and_writes_nothing(tmp_path):
    job = write_job(tmp_path, scan(p_left=1.5))
    done = call(command(2, job, tmp_path / "out"))
    assert (done.returncode, done.stderr.count("job.toml, scan 1")) == (2, 1), done
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_mistake_that_a_rank_finds_later_exits_2_and_loses_nothing(job, expected, tmp_path):
    done = call(command(2, job, tmp_path, program=rigged("rank 1 finds a mistake")))
    ours = done.stderr.partition("-" * 70)[0]  # Open MPI's launcher may add a note of its own.
    assert (done.returncode, ours) == (2, "rigged to refuse\n"), done
    assert stored(run(job, tmp_path)) == expected


def ranks_of(process):
    """The launcher's live descendants that run Python. MPICH often leaves an ended one a zombie."""
    ranks = []
    for pid in processes.descendants(process.pid):
        with suppress(OSError):
            name, state = Path(f"/proc/{pid}/stat").read_text().split()[1:3]
            ranks += [pid] * (name.startswith("(python") and state != "Z")
    return ranks


@pytest.mark.parametrize("target", ["launcher", "one worker"])
def test_a_signal_saves_every_rank_and_exits_75(job, expected, tmp_path, target):
    stopped = command(2, job, tmp_path, "--checkpoint-every", "0.2", program=rigged("endless"))
    with started(stopped) as process:
        wait_until(lambda: len(processes.states(tmp_path)) == 2, process)
        owner = int(next(tmp_path.glob(".lock-*")).name.split("-")[2])
        (worker,) = set(ranks_of(process)) - {owner}
        os.kill(process.pid if target == "launcher" else worker, signal.SIGUSR1)
        done = ended(process)
    assert done.returncode == 75, done
    assert "Stopped: SIGUSR1 arrived" in done.stdout
    assert [resumed for *_, resumed in runs.started_batches(job, tmp_path)].count(True) == 2
    assert stored(tmp_path) == expected


@pytest.mark.slow
def test_a_rank_without_work_sleeps_and_a_second_run_is_refused(tmp_path, expected):
    job, folder = write_job(tmp_path, scan(sites=24, trajectories=32)), tmp_path / "out"
    first = command(2, job, folder, "--checkpoint-every", "0.1", program=rigged("endless"))
    with started(first) as process:
        wait_until(lambda: processes.states(folder), process)

        def busy_seconds():
            stats = [Path(f"/proc/{pid}/stat").read_text().split() for pid in ranks_of(process)]
            return sum(int(s[13]) + int(s[14]) for s in stats) / os.sysconf("SC_CLK_TCK")

        began, before = time.monotonic(), busy_seconds()
        second = call([*MPIAPP, "run", job, "--out", folder])
        status = json.loads(call([*MPIAPP, "status", folder, "--json"]).stdout)
        assert busy_seconds() - before < 0.2 * (time.monotonic() - began)
    assert second.returncode == 2
    assert "in use by another run" in second.stderr
    assert (status["state"], status["ranks"]) == ("running", 2)
    assert status["saved_core_seconds"] > 0


@pytest.mark.slow
def test_status_follows_every_rank_before_anything_is_saved(tmp_path, expected):
    # A slice is one sweep and lasts 20 ms, so each batch takes over a minute.
    job = write_job(tmp_path, scan(sites=[16, 24], duration=1000, trajectories=32))
    folder = tmp_path / "out"

    def once_both_report():
        facts = status_facts(folder) if any(folder.glob("checkpoints/*.job")) else None
        return facts and all(each["core_seconds"] for each in facts["ensembles"]) and facts

    def get_a_small_share_of_a_core():
        """The ranks sleep, but their first report still includes the work of starting."""
        facts = status_facts(folder)
        return facts["seconds_left"] > 2 * facts["core_seconds_left"]

    with started(command(2, job, folder, program=rigged("endless"))) as process:
        facts = wait_until(once_both_report, process, step=0.2)
        assert facts["saved_core_seconds"] == 0
        assert 0 < facts["fraction"] < 0.9
        wait_until(get_a_small_share_of_a_core, process, step=0.2)


@pytest.mark.slow
def test_kill_9_of_every_process_and_a_resume_on_other_ranks(job, expected, tmp_path):
    rng = random.Random(3)
    for ranks in (2, 3):
        known = set(tmp_path.glob("checkpoints/*.job"))
        slow = command(ranks, job, tmp_path, "--checkpoint-every", "0.01", program=rigged("slow"))
        with started(slow) as process:
            wait_until(lambda known=known: set(tmp_path.glob("checkpoints/*.job")) - known, process)
            wait_until(lambda: processes.states(tmp_path), process, step=0.005)
            time.sleep(rng.uniform(0, 0.05))
            processes.kill_all(process)
            assert ended(process).returncode == -signal.SIGKILL
    assert call(command(2, job, tmp_path)).returncode == 0
    assert stored(tmp_path) == expected


@pytest.mark.slow
def test_workers_are_gone_during_the_analysis_which_a_signal_can_stop(job, expected, tmp_path):
    analysing = [*mpiexec(2), *rigged("analysis stalls"), "run", job, "--out", tmp_path]
    with started(analysing) as process:
        while "stalled" not in (line := process.stdout.readline()):
            assert line, ended(process)
        wait_until(lambda: len(ranks_of(process)) == 1, process)
        os.kill(ranks_of(process)[0], signal.SIGUSR1)
        assert ended(process).returncode == 75
    assert stored(tmp_path) == expected


@pytest.mark.parametrize("rank", [0, 1])
def test_a_launcher_that_mpi_does_not_understand_is_refused(job, tmp_path, rank):
    # What each task sees under `srun --mpi=none`.
    step = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": str(rank)}
    done = call([*MPIAPP, "run", job, "--out", tmp_path / "out"], step)
    assert done.returncode == 2, done
    assert ("srun started 2 processes" in done.stderr) == (rank == 0)
    assert ("srun --mpi=pmi" in done.stderr) == (rank == 0)
    assert not (tmp_path / "out").exists()


def test_doctor_under_a_launcher_counts_the_ranks_once():
    done = call([*mpiexec(2), *MPIAPP, "doctor"])
    assert done.returncode == 0, done
    assert done.stdout.count("MPI sees 2 ranks") == 1
    assert f"HDF5 mode     {MODE}" in done.stdout
    assert "No mismatch found" in done.stdout


def test_doctor_notices_the_launcher_of_another_mpi(tmp_path):
    other = tmp_path / "mpirun"
    name = "HYDRA build details:" if processes.is_open_mpi() else "mpirun (Open MPI) 4.1.4"
    other.write_text(f"#!/bin/sh\necho '{name}'\n")
    other.chmod(0o755)
    done = call([*MPIAPP, "doctor"], {"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    assert f"Mismatch: {other} is not the launcher" in done.stdout
    assert "Vector width" in done.stdout


@pytest.mark.mpich
def test_the_real_launcher_of_another_mpi_is_named_before_mpi_aborts(job, tmp_path):
    other = shutil.which("mpirun.openmpi")
    if other is None or processes.is_open_mpi():
        pytest.skip("needs Open MPI's launcher beside an MPICH")
    done = call(
        [other, "--oversubscribe", "-n", "2", *MPIAPP, "run", job, "--out", tmp_path / "out"]
    )
    assert done.returncode == 2, done
    assert done.stderr.count("but mpi4py uses MPICH") == 1
    assert not (tmp_path / "out").exists()


def test_reading_a_run_starts_no_mpi(job, expected):
    script = """if True:
        import sys, mpiapp, mpiapp.commands.analyze, mpiapp.commands.plan, mpiapp.commands.status
        assert mpiapp.load(sys.argv[1])[0].largest.any()
        assert "mpi4py.MPI" not in sys.modules
    """
    done = call([MPIAPP[0], "-c", script, job.parent / "unbroken"])
    assert done.returncode == 0, done
