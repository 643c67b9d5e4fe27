"""``mpiapp run``: simulate, write ``results.h5``, analyse."""

import shlex
import time
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpiapp.cluster.launcher import launcher, mismatch, use_one_thread
from mpiapp.cluster.stop import Stop, Stopped, process_start, slurm_seconds_left
from mpiapp.cluster.times import interval_seconds, walltime_seconds
from mpiapp.cluster.world import World, start_mpi
from mpiapp.errors import InputError
from mpiapp.paths import user_path

if TYPE_CHECKING:
    from mpiapp.cluster.team import Team

FINISHED, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, 75


def run(
    job: Path,
    out: Path | None = None,
    walltime: str | None = None,
    analysis: bool = True,
    checkpoint_every: str = "300",
) -> int:
    """Returns the exit status. Only rank 0's is ever other than 0, which all launchers pass on."""
    # Before the slow imports: an early signal must not kill, and BLAS reads its settings once.
    stop = Stop()
    stop.listen()
    use_one_thread()
    world = join_ranks()
    stop.listen()
    team = form_team(world, stop, job)

    from mpiapp.cluster.team import explain
    from mpiapp.terminal import say, warn

    try:
        folder = team.lead(lambda: compute(team, out, walltime, checkpoint_every, process_start()))
    except Stopped as stopped:
        if world.rank > 0:
            return FINISHED
        say(f"Stopped: {stopped}. Everything is saved; run the same command again to go on.")
        return STOPPED
    except Exception as error:
        if world.rank > 0:
            return FINISHED
        warn(explain(error))
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    # The other ranks have left by now, and free their cores.
    return analyze_unless_stopped(folder, stop) if analysis and world.rank == 0 else FINISHED


def folder_of(team: "Team", out: str | PathLike[str] | None) -> Path:
    if isinstance(team.job, InputError):
        raise team.job
    return user_path(out or Path("runs") / team.job.name)


def compute(
    team: "Team",
    out: str | PathLike[str] | None,
    walltime: str | None,
    checkpoint_every: str,
    began: float,
) -> Path:
    """Rank 0's program. Returns the run's folder."""
    from mpiapp.cluster.driver import run_job

    folder = folder_of(team, out)
    _set_deadline(team.stop, walltime, began)
    run_job(team, folder, interval_seconds(checkpoint_every))
    return folder


def join_ranks() -> World:
    started = launcher()
    if started is None:
        return World()
    try:
        world = start_mpi()
        if complaint := mismatch(started, world.size, world.library):
            world.close()
            raise InputError(complaint)
    except InputError:
        if started.rank == 0:
            raise
        time.sleep(2)  # The first exit makes some launchers kill the process that explains.
        raise SystemExit(BAD_INPUT) from None
    return world


def form_team(world: World, stop: Stop, job: Any, observables: object = ()) -> "Team":
    from mpiapp.cluster.team import Team

    team = Team(world, stop, InputError("The job was not read."))
    try:
        # Here on every rank, and not with its first message: so all ranks import at once.
        import mpiapp.cluster.driver  # noqa: F401
        from mpiapp.job.read import read_job
        from mpiapp.terminal import warn

        team.job = read_job(job, warn if world.rank == 0 else lambda doubt: None, observables)
    except InputError as error:
        team.job = error
    except Exception as error:
        if world.size == 1:
            raise
        team.fail(error)
    return team


def _set_deadline(stop: Stop, walltime: str | None, start: float) -> None:
    if walltime is not None:
        stop.end_by(start, start + walltime_seconds(walltime), "the wall time")
    if (left := slurm_seconds_left()) is not None:
        stop.end_by(start, time.monotonic() + left, "SLURM's time limit")


def analyze_unless_stopped(folder: Path, stop: Stop) -> int:
    from mpiapp.cluster.team import explain
    from mpiapp.terminal import say, warn

    again = f"The results are complete and safe; `mpiapp analyze {shlex.quote(str(folder))}`"
    try:
        with stop.breakable():
            from mpiapp.commands.analyze import analyze

            analyze(folder)
    except Stopped as stopped:
        say(f"Stopped before the analysis was done: {stopped}. {again} does it.")
        return STOPPED
    except Exception as error:
        warn(f"{explain(error)}\nThe analysis failed. {again} tries it again.")
        return FAILED
    return FINISHED
