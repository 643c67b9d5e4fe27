"""The shipped templates, on a one-node SLURM that the test starts and stops itself."""

import os
import shlex
import shutil
import socket
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.cluster.processes import MPIAPP, call, rigged, started, states, wait_until
from tests.store.runs import scan, stored, write_job

pytestmark = pytest.mark.slurm

TEMPLATES = Path(__file__).parents[2] / "slurm"
PATH = f"{os.environ['PATH']}:/usr/sbin"

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
SlurmdUser=root
AuthInfo=socket={home}/munge.sock,cred_expire=5
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=debug Nodes=ALL Default=YES State=UP
"""


class Slurm:
    def __init__(self, home):
        self.environment = {"SLURM_CONF": str(home / "slurm.conf"), "PATH": f"{home}/bin:{PATH}"}
        self._program = home / "bin" / "mpiapp"
        self._program.parent.mkdir()

    def __call__(self, *command, cwd=None):
        done = call(command, self.environment, cwd=cwd)
        assert done.returncode == 0, done
        return done.stdout.strip()

    def install(self, program, before=""):
        """Makes `program` the ``mpiapp`` that the templates find."""
        self._program.write_text(
            f'#!/bin/sh\n{before}\nexec {shlex.join(map(str, program))} "$@"\n'
        )
        self._program.chmod(0o755)

    def submit(self, job, cwd, *options):
        shutil.copytree(TEMPLATES, cwd / "slurm")
        small = "--nodes=1", "--ntasks-per-node=2", "--time=60"
        said = self("slurm/submit.sh", *small, *options, job, "résultats [1]", cwd=cwd)
        return [word.rstrip(".") for word in said.splitlines()[0].split() if word[0].isdigit()]

    def state(self, number):
        return self("squeue", "-h", "-t", "all", "-j", number, "-o", "%T")

    def outcome(self, number):
        final = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")
        wait_until(lambda: self.state(number) in final, step=0.5)
        return self.state(number)


def free_ports():
    with socket.socket() as first, socket.socket() as second:
        for each in (first, second):
            each.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    tools = {name: shutil.which(name, path=PATH) for name in ("munged", "slurmctld", "slurmd")}
    if not all(tools.values()) or os.geteuid() != 0:
        pytest.skip("needs root, and SLURM and munge (Debian: slurm-wlm munge)")
    home = tmp_path_factory.mktemp("slurm")
    host = socket.gethostname().partition(".")[0]
    (home / "slurm.conf").write_text(CONFIGURATION.format(host=host, home=home, ports=free_ports()))
    cluster = Slurm(home)
    cluster("mungekey", "-c", "-k", home / "key")
    files = {"key": "key", "pid": "munge.pid", "log": "munge.log", "seed": "munge.seed"}
    munge = [f"--{kind}-file={home / name}" for kind, name in files.items()]
    with ExitStack() as stack:

        def daemon(name, *options):
            log = stack.enter_context((home / f"{name}.out").open("w"))
            command = [tools[name], *options]
            return stack.enter_context(
                started(command, cluster.environment, stdout=log, stderr=log)
            )

        munged = daemon("munged", "-F", "--force", f"--socket={home}/munge.sock", *munge)
        wait_until((home / "munge.sock").exists, munged)
        controller = daemon("slurmctld", "-D")
        daemon("slurmd", "-D")
        wait_until(lambda: cluster("sinfo", "-h", "-o", "%T") == "idle", controller, step=0.5)
        try:
            yield cluster
        finally:
            for number in cluster("squeue", "-h", "-o", "%A").split():
                cluster("scancel", number)
            wait_until(lambda: not cluster("squeue", "-h"), step=0.5)


def test_a_job_is_warned_requeued_finished_and_analysed(slurm, job, expected, tmp_path):
    crawling = shlex.join(map(str, rigged("endless")))
    slurm.install(
        MPIAPP,
        f'[ "$1${{SLURM_RESTART_COUNT:-0}}" = run0 ] && shift && '
        f'exec {crawling} run --checkpoint-every=1 "$@"',
    )
    work = tmp_path / "my work"
    work.mkdir()
    run, analysis = slurm.submit(shutil.copy(job, work / "my größe.toml"), work)
    folder = work / "résultats [1]"
    wait_until(lambda: len(states(folder)) == 2, step=0.2)

    # With so little time left, SLURM itself sends the warning that the template asks for.
    slurm("scontrol", "update", f"JobId={run}", "TimeLimit=2")
    wait_until(lambda: "Restarts=1" in slurm("scontrol", "show", "job", run), step=0.2)
    slurm("scontrol", "update", f"JobId={run}", "TimeLimit=60")

    assert (slurm.outcome(run), slurm.outcome(analysis)) == ("COMPLETED", "COMPLETED")
    log = (work / f"slurm-{run}.out").read_text()
    for line in ("Attempt 1", "SIGUSR1 arrived", "Attempt 2", "2 begun) on 2 ranks"):
        assert line in log
    assert stored(folder) == expected
    assert (folder / "report.html").exists()


@pytest.mark.parametrize(("status", "words"), [(1, "Exited"), (75, "made no progress")])
def test_a_job_that_fails_or_stands_still_is_not_requeued(slurm, job, tmp_path, status, words):
    slurm.install(MPIAPP, f'[ "$1" = run ] && exit {status}')
    run, analysis = slurm.submit(job, tmp_path)
    assert (slurm.outcome(run), slurm.outcome(analysis)) == ("FAILED", "CANCELLED")
    assert "Restarts=0" in slurm("scontrol", "show", "job", run)
    assert words in (tmp_path / f"slurm-{run}.out").read_text()


def test_a_bad_job_is_not_submitted(slurm, tmp_path):
    slurm.install(MPIAPP)
    done = call([TEMPLATES / "submit.sh", write_job(tmp_path, scan(p_left=2))], slurm.environment)
    assert (done.returncode, done.stdout) == (2, "")


def test_srun_without_an_mpi_plugin_never_runs_the_job_twice(slurm, job, tmp_path):
    lone = ["srun", "--mpi=none", "-n", "2", sys.executable, "-m", "mpiapp", "run", job]
    done = call(lone, slurm.environment, cwd=tmp_path)
    assert done.returncode != 0
    # Open MPI ends such a start by itself, with advice of its own.
    assert "srun started 2 processes" in done.stderr or "PMI" in done.stderr
    assert not list(tmp_path.iterdir())
