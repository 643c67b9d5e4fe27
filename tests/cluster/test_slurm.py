"""The shipped templates, on a one-node SLURM that the test starts and stops itself."""

import json
import os
import pty
import shlex
import shutil
import socket
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from mpiapp.cluster.world import mpi_library
from mpiapp.commands.init import init
from tests.cluster.processes import (
    MPIAPP,
    call,
    ended,
    mpiexec,
    rigged,
    started,
    states,
    wait_until,
)
from tests.examples import follow, pages_with
from tests.store.runs import scan, stored, write_job

pytestmark = pytest.mark.slurm

TEMPLATES = Path(__file__).parents[2] / "slurm"
PATH = f"{os.environ['PATH']}:/usr/sbin"
FINAL = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")

# No outcome may hang on the clock: jobs outlive their limits, and daemons may answer late.
CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
SlurmdUser=root
AuthInfo=socket={home}/munge.sock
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
OverTimeLimit=UNLIMITED
MessageTimeout=100
BatchStartTimeout=300
KillWait=300
KillOnBadExit=1
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName={host} NodeAddr=127.0.0.1 CPUs=12 RealMemory=16000
PartitionName=debug Nodes=ALL Default=YES State=UP GraceTime=600
PartitionName=urgent Nodes=ALL State=UP PriorityTier=2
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

    def submit(self, job, cwd, *options, out=("résultats [1]",), setup=""):
        """Returns the numbers of the run and the analysis. `setup` is added to run.sbatch."""
        shutil.copytree(TEMPLATES, cwd / "slurm")
        script = cwd / "slurm/run.sbatch"
        script.write_text(script.read_text().replace("# module load", f"{setup}# module load"))
        small = "--nodes=1", "--ntasks-per-node=2", "--time=60"
        said = self("slurm/submit.sh", *small, *options, job, *out, cwd=cwd)
        return [word.rstrip(".") for word in said.splitlines()[0].split() if word[0].isdigit()]

    def restarts(self, number):
        return int(self("squeue", "-h", "-t", "all", "-j", number, "-O", "RestartCnt"))

    def state(self, number):
        return self("squeue", "-h", "-t", "all", "-j", number, "-o", "%T")

    def outcome(self, number):
        wait_until(lambda: self.state(number) in FINAL, step=0.2)
        return self.state(number)


def free_ports():
    with socket.socket() as first, socket.socket() as second:
        for each in (first, second):
            each.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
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
        yield cluster


@pytest.fixture
def slurm(cluster):
    yield cluster
    for number in cluster("squeue", "-h", "-o", "%A").split():
        call(["scancel", number], cluster.environment)
    wait_until(lambda: not cluster("squeue", "-h"), step=0.2)


def first_attempt_crawls(slurm):
    crawling = shlex.join(map(str, rigged("endless")))
    slurm.install(
        MPIAPP,
        f'[ "$1${{SLURM_RESTART_COUNT:-0}}" = run0 ] && shift && '
        f'exec {crawling} run --checkpoint-every=1 "$@"',
    )


# Stands in for mpiapp where only the templates are on trial: each run waits for its exit status.
PUPPET = """
member=${SLURM_ARRAY_TASK_ID:-0}
case $1 in
    plan) echo "$@" >> others; [ ! -e plan.json ] || cat plan.json ;;
    analyze) echo "$@" >> others ;;
    status) [ -e "saved$member" ] && echo '"saved_core_seconds": 1.5,' ;;
    run)
        if [ "$SLURM_PROCID" != 0 ]; then  # As in a real run, only rank 0 exits with 75.
            trap "sleep 2; exit 0" USR1
            touch "worker$member"
            while sleep 0.1 || true; do :; done
        fi
        trap "sleep 0.5; touch saved$member; exit 75" USR1 TERM
        echo "$@" > "running$member"
        until [ -s "exit$member" ]; do sleep 0.1; done
        exit "$(cat "exit$member")" ;;
esac
"""


@pytest.mark.slow  # So that CI runs it with Open MPI too.
def test_a_job_is_warned_requeued_finished_and_analysed(slurm, job, expected, tmp_path):
    first_attempt_crawls(slurm)
    work = tmp_path / "my work"
    work.mkdir()
    run, analysis = slurm.submit(shutil.copy(job, work / "my größe.toml"), work)
    folder = work / "résultats [1]"
    log = work / f"slurm-{run}.out"
    wait_until(lambda: len(states(folder)) == 2 or slurm.state(run) in FINAL, step=0.2)
    assert slurm.state(run) == "RUNNING", log.read_text()

    # With so little time left, SLURM itself sends the warning that the template asks for.
    slurm("scontrol", "update", f"JobId={run}", "TimeLimit=2")
    wait_until(lambda: slurm.restarts(run), step=0.2)
    # A requeued job is held back for two minutes.
    wait_until(lambda: slurm.state(run) == "PENDING", step=0.2)
    slurm("scontrol", "update", f"JobId={run}", "TimeLimit=60", "StartTime=now+2")

    assert (slurm.outcome(run), slurm.outcome(analysis)) == ("COMPLETED", "COMPLETED")
    for line in ("Attempt 1", "SIGUSR1 arrived", "Attempt 2", "2 begun) on 2 ranks"):
        assert line in log.read_text()
    assert stored(folder) == expected
    assert (folder / "report.html").exists()


def test_a_goal_is_pursued_through_a_requeue(slurm, tmp_path):
    first_attempt_crawls(slurm)
    job = write_job(tmp_path, scan(sites=[12, 17, 24], density=3) + "[goal]\nerror = 0.25\n")
    run, analysis = slurm.submit(job, tmp_path, out=("out",))
    wait_until(lambda: len(states(tmp_path / "out")) == 2 or slurm.state(run) in FINAL, step=0.2)
    slurm("scontrol", "update", f"JobId={run}", "TimeLimit=2")
    wait_until(lambda: slurm.restarts(run) and slurm.state(run) == "PENDING", step=0.2)
    slurm("scontrol", "update", f"JobId={run}", "TimeLimit=60", "StartTime=now+2")

    assert (slurm.outcome(run), slurm.outcome(analysis)) == ("COMPLETED", "COMPLETED")
    goal = json.loads((tmp_path / "out/summary.json").read_text())["goal"]
    assert goal["met"]
    assert goal["round"] >= 1


@pytest.mark.parametrize(
    "how", ["", "--signal=USR1", "--signal=TERM", "--signal=USR1 --full", "--signal=USR1 --batch"]
)
def test_a_job_that_a_person_stops_saves_and_stays_stopped(slurm, job, tmp_path, how):
    slurm.install(["true"], PUPPET)
    run, analysis = slurm.submit(job, tmp_path, "--ntasks-per-node=1")
    wait_until((tmp_path / "running0").exists)
    slurm("scancel", *how.split(), run)
    wait_until(lambda: slurm.restarts(run) or slurm.state(run) in FINAL, step=0.2)
    assert not slurm.restarts(run)
    assert (tmp_path / "saved0").exists()
    assert slurm.outcome(analysis) == "CANCELLED"


def is_requeued_by_a_warning(slurm, number):
    slurm("scancel", "--signal=USR1", number)  # SLURM's own would take up to half a minute.
    wait_until(lambda: slurm.restarts(number) or slurm.state(number) in FINAL, step=0.2)
    return bool(slurm.restarts(number))


def test_a_job_is_requeued_although_the_site_kills_on_a_bad_exit(slurm, job, tmp_path):
    slurm.install(["true"], PUPPET)
    run, analysis = slurm.submit(job, tmp_path, "--signal=USR1@3560")
    wait_until(lambda: (tmp_path / "running0").exists() and (tmp_path / "worker0").exists())
    assert is_requeued_by_a_warning(slurm, run), (tmp_path / f"slurm-{run}.out").read_text()
    assert slurm.state(analysis) == "PENDING"


def test_without_export_the_ranks_get_the_scripts_environment(slurm, job, tmp_path):
    slurm.install(["true"], f'[ "$1" != run ] || echo "$MODULE" > module\n{PUPPET}')
    setup = "".join(f"export {k}={shlex.quote(v)}\n" for k, v in slurm.environment.items())
    options = "--ntasks-per-node=1", "--export=NONE", "--signal=USR1@3560"
    run, _ = slurm.submit(job, tmp_path, *options, setup=f"{setup}export MODULE=loaded\n")
    wait_until(lambda: (tmp_path / "running0").exists() or slurm.state(run) in FINAL, step=0.2)
    assert (tmp_path / "module").read_text() == "loaded\n"
    assert is_requeued_by_a_warning(slurm, run)


def test_a_job_submitted_by_an_array_member_is_not_taken_for_it(slurm, tmp_path, monkeypatch):
    slurm.install(["true"], PUPPET)
    script = tmp_path / "member.sh"
    script.write_text("#!/bin/sh\nenv | grep ^SLURM_ > variables.tmp; mv variables.tmp variables\n")
    slurm("sbatch", "--array=7", script, cwd=tmp_path)
    wait_until((tmp_path / "variables").exists)
    for line in (tmp_path / "variables").read_text().splitlines():
        monkeypatch.setenv(*line.split("=", 1))
    run, _ = slurm.submit("b%a.toml", tmp_path, "--ntasks-per-node=1", "--signal=USR1@3560")
    monkeypatch.undo()
    [running] = wait_until(lambda: list(tmp_path.glob("running?")))
    wait_until(running.read_text)
    assert is_requeued_by_a_warning(slurm, run), (tmp_path / f"slurm-{run}.out").read_text()
    assert running.read_text().endswith("b%a.toml\n")


def test_a_preempted_job_saves_and_is_requeued(slurm, job, tmp_path):
    slurm.install(["true"], PUPPET)
    run, analysis = slurm.submit(job, tmp_path, "--ntasks-per-node=1")
    wait_until((tmp_path / "running0").exists)
    slurm("sbatch", "--partition=urgent", "--ntasks=12", "--wrap=true", cwd=tmp_path)
    wait_until(lambda: slurm.restarts(run) or slurm.state(run) in FINAL, step=0.2)
    log = (tmp_path / f"slurm-{run}.out").read_text()
    assert (slurm.restarts(run), slurm.state(analysis)) == (1, "PENDING"), log
    assert (tmp_path / "saved0").exists()
    assert "submit it again" not in log


def test_submitting_names_idle_ranks_and_sizes_the_analysis(slurm, job, tmp_path):
    slurm.install(["true"], PUPPET)
    plan = {"useful_ranks": 3, "analysis_seconds": 1200, "analysis_bytes": 3 * 2**30}
    (tmp_path / "plan.json").write_text(json.dumps(plan, indent=2))
    shutil.copytree(TEMPLATES, tmp_path / "slurm")
    options = "--nodes=1", "--ntasks-per-node=10", "--hold"
    said = slurm("slurm/submit.sh", *options, job, cwd=tmp_path)
    assert "7 of the 10 ranks would add nothing" in said
    asked = slurm("squeue", "-h", "--name=mpiapp-analyze", "-o", "%l %m")
    assert asked == "1:50:00 7G"


@pytest.mark.parametrize(
    ("options", "variables", "own", "account", "partition"),
    [
        ([], {}, "", "physics", "urgent"),
        (["--account=option"], {"SBATCH_PARTITION": "debug"}, "", "option", "debug"),
        ([], {"SBATCH_ACCOUNT": "variable"}, "#SBATCH -p debug\n", "variable", "debug"),
    ],
)
@pytest.mark.parametrize(
    "lines",
    [
        "#SBATCH --account=physics\n#SBATCH --partition urgent --comment='run #1'\n",
        '#SBATCH -A physics  # Anna\'s, not -A other\n#SBATCH -purgent --comment "run #1"\n',
    ],
    ids=["long", "short"],
)
def test_the_analysis_inherits_the_lines_of_the_run_script(
    slurm, tmp_path, lines, options, variables, own, account, partition
):
    slurm.install(["true"])
    shutil.copytree(TEMPLATES, tmp_path / "slurm")
    for name, added in (("run", f"{lines}##SBATCH -A disabled\n"), ("analyze", own)):
        script = tmp_path / f"slurm/{name}.sbatch"
        text = script.read_text().replace("#SBATCH --job-name", f"{added}#SBATCH --job-name")
        script.write_text(f"{text}#SBATCH --account=too-late\n")
    command = "slurm/submit.sh", "--nodes=1", "--ntasks-per-node=1", "--hold", *options, "job.toml"
    done = call(command, slurm.environment | variables, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, ""), done
    asked = slurm("squeue", "-h", "--name=mpiapp-analyze", "-o", "%a %P %C %k")
    assert asked == f"{account} {partition} 1 run #1"


def test_a_member_of_an_array_requeues_only_itself(slurm, tmp_path):
    slurm.install(["true"], PUPPET)
    (tmp_path / "exit1").write_text("0")
    options = "--array=1-3", "--ntasks-per-node=1"
    array, analyses = slurm.submit("b%a.toml", tmp_path, *options, out=())
    wait_until(lambda: len(list(tmp_path.glob("running?"))) == 3)
    assert slurm.outcome(f"{array}_1") == slurm.outcome(f"{analyses}_1") == "COMPLETED"
    assert (tmp_path / "others").read_text() == (
        "plan --json --no-timing -- b1.toml\nanalyze -- runs/b1\n"
    )
    assert (tmp_path / "running2").read_text() == "run --no-analysis --out=runs/b2 -- b2.toml\n"
    assert slurm("squeue", "-h", "-j", f"{array}_3", "-o", "%A") == array

    slurm("scontrol", "update", f"JobId={array}_3", "TimeLimit=2")
    slurm("scancel", "--signal=USR1", f"{array}_3")
    wait_until(lambda: slurm.restarts(f"{array}_3"), step=0.2)
    assert [slurm.state(f"{array}_{member}") for member in (1, 2)] == ["COMPLETED", "RUNNING"]
    assert [slurm.restarts(f"{array}_{member}") for member in (1, 2)] == [0, 0]
    assert [slurm.state(f"{analyses}_{member}") for member in (2, 3)] == ["PENDING", "PENDING"]


@pytest.mark.parametrize(("status", "words"), [(1, "Exited"), (75, "made no progress")])
def test_a_job_that_fails_or_stands_still_is_not_requeued(slurm, job, tmp_path, status, words):
    slurm.install(["true"], f'trap "" USR1; [ "$1" = run ] && exit {status}')
    run, analysis = slurm.submit(job, tmp_path, "--time=3")
    assert (slurm.outcome(run), slurm.outcome(analysis)) == ("FAILED", "CANCELLED")
    assert not slurm.restarts(run)
    assert words in (tmp_path / f"slurm-{run}.out").read_text()


def test_a_refused_analysis_does_not_hide_that_the_run_was_submitted(slurm, job, tmp_path):
    slurm.install(["true"], PUPPET)
    plan = {"analysis_seconds": 1, "analysis_bytes": 10**12}
    (tmp_path / "plan.json").write_text(json.dumps(plan, indent=2))
    options = "--nodes=1", "--ntasks-per-node=1", "--hold"
    done = call([TEMPLATES / "submit.sh", *options, job], slurm.environment, cwd=tmp_path)
    assert done.returncode == 1
    assert f"job {slurm('squeue', '-h', '-o', '%A')}, but SLURM refused" in done.stdout


def test_the_analysis_goes_where_the_run_went(slurm, tmp_path):
    # Several clusters need a database, so this sbatch only answers as one of several would.
    (tmp_path / "sbatch").write_text('#!/bin/sh\necho "$@" >> calls\necho "17;east"\n')
    (tmp_path / "sbatch").chmod(0o755)
    slurm.install(["true"])
    done = call(
        [TEMPLATES / "submit.sh", "--clusters=west,east", "--chdir=/", "job.toml"],
        slurm.environment | {"PATH": f"{tmp_path}:{slurm.environment['PATH']}"},
        cwd=tmp_path,
    )
    run, analysis = map(str.split, (tmp_path / "calls").read_text().splitlines())
    assert "--clusters=west,east" in run
    assert {"--clusters=east", "--dependency=afterok:17", "--chdir=/"} <= set(analysis)
    assert "scancel --clusters=east 17" in done.stdout


@pytest.mark.parametrize(("plugin", "tasks"), [("none", 2), ("pmi2", 1), ("pmi2", 2)])
def test_what_is_typed_in_a_shell_of_srun_runs_as_typed(slurm, tmp_path, plugin, tasks):
    script = """if True:
        import sys
        from mpiapp.commands.run import join_ranks
        world = join_ranks()
        if world.rank == 0:
            open(sys.argv[1], "a").write(f"{world.size}{' with MPI' * bool(world.comm)}\\n")
        world.close()
    """
    (tmp_path / "join.py").write_text(script)
    join = shlex.join([sys.executable, "join.py", "ranks"])
    srun = mpi_library().srun
    launchers = ["", "", f"{srun} --overlap -n {tasks}", shlex.join(mpiexec(2))]
    typed = "; ".join(f"{launcher} {join} </dev/null" for launcher in launchers)
    shell = ["srun", f"--mpi={plugin}", f"-n{tasks}", "--pty", "bash", "--norc"]
    ours, theirs = pty.openpty()
    # Else MPICH's launcher would wait for the cores that the shell holds.
    environment = slurm.environment | {"HYDRA_LAUNCHER": "fork"}
    with started(shell, environment, cwd=tmp_path, stdin=theirs, stdout=theirs) as process:
        os.write(ours, f"{typed}; exit\n".encode())
        done = ended(process), os.read(ours, 10_000)
    os.close(ours)
    os.close(theirs)
    step = "2 with MPI" if tasks == 2 else "1"
    assert (tmp_path / "ranks").read_text().splitlines() == ["1", "1", step, "2 with MPI"], done


def test_a_run_that_is_itself_the_task_of_a_terminal_keeps_its_ranks(slurm, tmp_path):
    doctor = [*mpi_library().srun.split(), "-n2", "--pty", *MPIAPP, "doctor"]
    ours, theirs = pty.openpty()
    done = call(doctor, slurm.environment, stdin=theirs, stdout=theirs)
    assert b"MPI sees 2 ranks" in os.read(ours, 10_000), done
    os.close(ours)
    os.close(theirs)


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


@pytest.mark.parametrize("page", pages_with("slurm"), ids=lambda page: page.stem)
def test_a_page_of_the_manual_can_be_followed(slurm, page, tmp_path):
    slurm.install(MPIAPP)
    init(tmp_path)
    earlier = slurm("squeue", "-h", "-t", "all", "-o", "%A").split()
    follow(page, tmp_path, slurm)
    jobs = map(str.split, slurm("squeue", "-h", "-t", "all", "-o", "%A %T").splitlines())
    assert {state for number, state in jobs if number not in earlier} == {"COMPLETED"}
