"""A run from rank 0's side: see what is stored, compute the rest, write the results."""

import json
import os
import time
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path

from mpiapp import terminal
from mpiapp.cluster import dispatch
from mpiapp.cluster.launcher import cores, on_terminal
from mpiapp.cluster.provenance import provenance
from mpiapp.cluster.schedule import Schedule
from mpiapp.cluster.stop import Stopped
from mpiapp.cluster.team import RankError, Team
from mpiapp.cluster.times import format_duration
from mpiapp.cluster.world import parallel_hdf5_obstacle
from mpiapp.data.ensemble import Description
from mpiapp.data.spec import EnsembleSpec, Job
from mpiapp.engine.simd.cpu import vector_width
from mpiapp.errors import InputError, StorageError
from mpiapp.job.parse.messages import shown
from mpiapp.job.planning.cost import batch_seconds
from mpiapp.store import checkpoints, merge, writer
from mpiapp.store.attempt import Attempt, Request
from mpiapp.store.files import remove_drafts, writing
from mpiapp.store.frames import Frame
from mpiapp.store.inventory import Inventory, survey, verify_archive
from mpiapp.store.lock import Lock
from mpiapp.store.progress import Progress
from mpiapp.terminal import say, warn

_ROUNDS = 3
"""What is found damaged just before the final write is recomputed, but not for ever."""

_LONG_SECONDS = 60

_OTHER = "Choose another place with --out."


def run_job(team: Team, folder: Path, checkpoint_seconds: float) -> None:
    """Bring `folder` to a finished ``results.h5``, or raise `Stopped` with everything saved."""
    job = _agreed_job(team)
    _make_folder(folder)
    with Lock(folder, say, team.stop.check) as lock:
        inventory = _survey(team, folder)
        _refuse_another_seed(inventory, job)
        _refuse_a_changed_file(inventory, job)
        specs = job.ensembles
        obstacle = "no MPI launcher" if team.world.comm is None else parallel_hdf5_obstacle()
        facts = provenance(job, team.world, parallel=not obstacle)
        attempt = Attempt(inventory.next_attempt, facts, tuple(map(_request, specs)))
        with writing(folder):
            remove_drafts(folder)
        if merge.up_to_date(inventory, attempt):
            merge.tidy(inventory)
            say(f"{inventory.results} is complete: nothing to compute.")
            return

        _mention_changes(inventory, attempt.requests)
        for _ in range(_ROUNDS):
            for line in inventory.damage():
                warn(f"{line}; what the job needs of it is recomputed.")
            untabled = (spec for spec in specs if not inventory.holding(spec.key).tables)
            # Even if the time is up already, the folder learns of its job.
            checkpoints.announce(
                folder, attempt, takewhile(lambda _: not team.stop.reason, untabled)
            )
            orders = dispatch.Orders(folder, attempt.number, checkpoint_seconds)
            journals = _compute(team, inventory, attempt, orders, lock)
            inventory = _survey(team, folder, journals)
            if all(inventory.holding(spec.key).prefix() >= spec.batches for spec in specs):
                _write(team, inventory, attempt, obstacle, lock)
                return
            attempt = replace(attempt, number=inventory.next_attempt)
        raise StorageError(
            f"Batches that were saved in {folder} keep coming back missing or damaged. Check "
            "that every node sees this folder, or choose another file system with --out."
        )


def _agreed_job(team: Team) -> Job:
    deadline, limit = team.stop.deadline
    summaries = team.everywhere(
        _share_deadline, [(deadline - time.monotonic(), limit)] * team.world.size
    )
    if isinstance(team.job, InputError):
        raise team.job
    for rank, summary in enumerate(summaries):
        if summary != summaries[0]:
            cause = summary if isinstance(summary, InputError) else "it holds other ensembles"
            raise InputError(
                f"Rank {rank} did not read the job file as rank 0 did: {cause}\nEvery node must "
                "see the same file and the same installation."
            )
    return team.job


def _share_deadline(team: Team, time_left: tuple[float, str]) -> int | InputError:
    team.stop.stop_at(time.monotonic() + time_left[0], time_left[1])
    if isinstance(team.job, InputError):
        return team.job
    return zlib.crc32(" ".join(spec.key for spec in team.job.ensembles).encode())


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError) as error:
        raise InputError(f"{folder} cannot be a folder: a file is in the way. {_OTHER}") from error
    except OSError as error:
        raise InputError(f"Cannot create {folder}: {error.strerror}. {_OTHER}") from error
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{folder} is not writable. {_OTHER}")


def _survey(team: Team, folder: Path, journals: Sequence[Path] = ()) -> Inventory:
    inventory = survey(folder, verify=True, spread=team.spread, expected=journals)
    verify_archive(inventory, team.spread)
    return inventory


def _refuse_another_seed(inventory: Inventory, job: Job) -> None:
    for holding in inventory.holdings.values():
        if holding.description and (stored := holding.description.seed) != job.seed:
            raise InputError(
                f"{inventory.results.parent} holds a run with seed {stored}, but the job file has "
                f"seed {job.seed}.\nSet `seed = {stored}` to go on with that run, or give the new "
                "seed a folder of its own with --out."
            )


def _refuse_a_changed_file(inventory: Inventory, job: Job) -> None:
    facts = inventory.latest.provenance if inventory.latest else {}
    for file, digest in json.loads(str(facts.get("job_files", "{}"))).items():
        if job.files.get(file, digest) != digest:
            key, _, name = file.partition(": ")
            raise InputError(
                f"The `{key}` file {name} has changed since the run in {inventory.results.parent} "
                f"was started. That run is intact, and each of its ensembles keeps its `{key}`.\n"
                "Put the old file back to go on with it. For the new one, give the file another "
                "name, or the run a folder of its own with --out."
            )


def _mention_changes(inventory: Inventory, requests: Sequence[Request]) -> None:
    """Says what is computed a second time, and what is no longer asked for."""
    holdings, folder = inventory.holdings.values(), inventory.results.parent
    stored = {h.description.stream_key: h for h in holdings if h.description and h.prefix()}
    replayed, seconds, changed = set(), 0.0, set()
    for request in requests:
        wanted = request.description
        old = stored.get(wanted.stream_key)
        if old and old.description and not inventory.holding(wanted.key).has(0):
            replayed.add(wanted.stream_key)
            seconds += min(old.prefix(), request.batches) * request.batch_seconds
            was = dict(old.description.observable_definitions)
            changed |= {n for n, now in wanted.observable_definitions if was.get(n, now) != now}
    for name in sorted(changed):
        warn(f"The observable {shown(name)} is not the one that {folder} holds under that name.")
    if replayed:
        say(
            f"To record what the job now asks for, the trajectories of {len(replayed):,} stored "
            f"ensemble{'s' * (len(replayed) > 1)} are replayed from their start. That costs about "
            f"{format_duration(seconds)} of one core. What is stored is kept, and not mixed in."
        )
    asked = replayed | {request.description.key for request in requests}
    before = (r.description for r in inventory.latest.requests) if inventory.latest else ()
    left_out = (each.key for each in before if not asked & {each.key, each.stream_key})
    if dropped := sum(inventory.holding(key).prefix() > 0 for key in left_out):
        say(
            f"This job leaves out {dropped:,} of the ensembles stored in {folder}. They are kept, "
            "but no longer analysed."
        )


def _request(spec: EnsembleSpec) -> Request:
    return Request(Description.of(spec), spec.batches, batch_seconds(spec, vector_width()))


def _compute(
    team: Team, inventory: Inventory, attempt: Attempt, orders: dispatch.Orders, lock: Lock
) -> list[Path]:
    ranks, requests = team.world.size, attempt.requests
    missing: list[list[int]] = []
    states: dict[tuple[int, int], Frame] = {}
    for number, request in enumerate(requests):
        holding = inventory.holding(request.description.key)
        missing.append([batch for batch in range(request.batches) if not holding.has(batch)])
        states |= {(number, batch): frame for batch, frame in holding.running.items()}
    progress = Progress.of(inventory, requests)
    left, wanted = sum(map(len, missing)), int(progress.wanted.sum())
    begun = sum((number, batch) in states for number, each in enumerate(missing) for batch in each)
    resuming = f" ({wanted - left:,} stored, {begun:,} begun)" if begun or left < wanted else ""
    duration = format_duration(progress.seconds_left(ranks))
    say(
        f"{attempt.provenance['job_name']}: {left:,} of {wanted:,} batches to compute{resuming} "
        f"on {ranks} rank{'s' * (ranks > 1)}, about {duration}."
    )
    if 0 < left < ranks:
        say(f"Only {left} of the {ranks} ranks have work: a batch runs on one rank.")
    useful = min(cores(), left)
    if team.world.comm is None and useful > 1 and progress.seconds_left(1) > _LONG_SECONDS:
        say(f"To use more cores, stop with Ctrl-C and go on under `mpirun -n {useful}`.")
    schedule = Schedule(missing, [request.batch_seconds for request in requests], ranks)
    lock.news = partial(progress.unsaved, attempt.number)
    spent = progress.core_seconds_spent().sum()
    with terminal.progress(on_terminal()) as show:

        def watch(work: dispatch.Dispatcher) -> None:
            lock.check()
            show(work.status)

        dispatcher = dispatch.Dispatcher(team, schedule, states, progress, watch)
        try:
            journals = dispatch.compute(team, orders, dispatcher)
            team.stop.check()
        except Stopped:
            done = f"{progress.finished.sum():,.0f} of {wanted:,} batches are finished"
            if left and team.stop.out_of_time and progress.core_seconds_spent().sum() == spent:
                done += ". Starting up took all the time, so allow more"
            raise Stopped(f"{team.stop.reason}; {done}") from None
        except InputError as error:  # Too late for the exit status that means "nothing changed".
            raise RankError(str(error)) from error
    return journals


def _write(team: Team, inventory: Inventory, attempt: Attempt, obstacle: str, lock: Lock) -> None:
    def pause() -> None:
        team.stop.check()
        lock.check(afresh=True)

    def fill_together(path: Path, copies: Sequence[writer.Copy]) -> None:
        ranks = team.world.size
        _insist(team.everywhere(_try_locking, [path] * ranks))
        _insist(team.everywhere(_fill_share, [(path, copies[r::ranks]) for r in range(ranks)]))

    if not obstacle:
        try:
            merge.merge(inventory, attempt, fill_together, team.spread, pause)
        except merge.GarbledError:  # As on NFS, where writers can undo each other's pages.
            obstacle = "a parallel write did not read back correctly on this file system"
        except writer.NoParallelWriteError as error:
            obstacle = str(error)
    if obstacle:
        attempt = replace(attempt, provenance=attempt.provenance | {"hdf5_mode": "serial"})
        merge.merge(inventory, attempt, partial(writer.fill, pause=pause), team.spread, pause)
    mode = f"serial HDF5 ({obstacle})" if obstacle else "parallel HDF5 from all ranks"
    say(f"Wrote {inventory.results} with {mode}.")


def _insist(obstacles: Sequence[str]) -> None:
    if obstacle := max(obstacles):
        raise writer.NoParallelWriteError(obstacle)


def _try_locking(team: Team, path: Path) -> str:
    return writer.locking_obstacle(path, team.world.rank)


def _fill_share(team: Team, share: tuple[Path, Sequence[writer.Copy]]) -> str:
    try:
        writer.fill(*share, team.stop.check, team.world.comm)
    except writer.NoParallelWriteError as error:
        return str(error)
    return ""
