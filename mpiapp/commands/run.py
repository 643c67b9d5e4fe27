"""``mpiapp run``: simulate, write ``results.h5``, analyse."""

import shlex
import time
from pathlib import Path
from typing import TYPE_CHECKING

from mpiapp.cluster.launcher import launcher, mismatch, use_one_thread
from mpiapp.cluster.stop import Stop, Stopped, process_start, slurm_seconds_left
from mpiapp.cluster.times import interval_seconds, walltime_seconds
from mpiapp.cluster.world import World, start_mpi
from mpiapp.errors import InputError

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
    world = _join()
    stop.listen()
    team = _team(world, stop, job)
    if world.rank > 0:
        team.serve()
        return FINISHED

    from mpiapp.cluster.driver import run_job
    from mpiapp.cluster.team import explain
    from mpiapp.terminal import say, warn

    status = FINISHED
    try:
        if isinstance(team.job, InputError):
            raise team.job
        folder = out or Path("runs") / team.job.name
        _set_deadline(stop, walltime)
        run_job(team, folder, interval_seconds(checkpoint_every))
    except Stopped as stopped:
        say(f"Stopped: {stopped}. Everything is saved; run the same command again to go on.")
        status = STOPPED
    except Exception as error:
        if team.busy:
            team.fail(error)
        warn(explain(error))
        status = BAD_INPUT if isinstance(error, InputError) else FAILED
    team.dismiss()
    return _analyze(folder, stop) if analysis and status == FINISHED else status


def _join() -> World:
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


def _team(world: World, stop: Stop, path: Path) -> "Team":
    from mpiapp.cluster.team import Team

    team = Team(world, stop, InputError(f"{path} was not read."))
    try:
        # Here on every rank, and not with its first message: so all ranks import at once.
        import mpiapp.cluster.driver  # noqa: F401
        from mpiapp.job.read import read_job
        from mpiapp.terminal import warn

        team.job = read_job(path, warn if world.rank == 0 else lambda doubt: None)
    except InputError as error:
        team.job = error
    except Exception as error:
        if world.size == 1:
            raise
        team.fail(error)
    return team


def _set_deadline(stop: Stop, walltime: str | None) -> None:
    start = process_start()
    if walltime is not None:
        stop.end_by(start, start + walltime_seconds(walltime), "the wall time")
    if (left := slurm_seconds_left()) is not None:
        stop.end_by(start, time.monotonic() + left, "SLURM's time limit")


def _analyze(folder: Path, stop: Stop) -> int:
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
