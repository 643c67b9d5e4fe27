"""What started this process, as far as the environment tells before MPI is loaded."""

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

# The innermost launcher first: an mpirun inside an allocation inherits SLURM's variables too.
_VARIABLES = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("an MPICH-style launcher", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_RANK_ONLY = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "FLUX_TASK_RANK")
_PROGRAMS = ("mpirun", "mpiexec", "orterun", "prterun", "srun")
_THREADS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")


@dataclass(frozen=True)
class Launcher:
    name: str
    tasks: int | None
    rank: int


def launcher(environment: Mapping[str, str] = os.environ) -> Launcher | None:
    """None for a process that runs alone, and so needs no MPI."""
    for name, size, rank in _VARIABLES:
        if environment.get(size, "").isdecimal() and environment.get(rank, "").isdecimal():
            found = Launcher(name, int(environment[size]), int(environment[rank]))
            # Every shell that srun opens is a step of one task.
            return None if name == "srun" and found.tasks == 1 else found
    for rank in _RANK_ONLY:
        if environment.get(rank, "").isdecimal():
            return Launcher("the launcher", None, int(environment[rank]))
    return None


def mismatch(started: Launcher | None, ranks: int, library: str) -> str:
    """The complaint if the launcher and the MPI library did not understand each other."""
    if started is None or started.tasks == ranks or (not started.tasks and started.rank < ranks):
        return ""
    flag = "pmix" if "Open MPI" in library else "pmi2"
    return (
        f"{started.name} started {started.tasks or 'several'} processes, but {library} sees "
        f"{ranks}: each would run the whole job alone.\nUse the mpiexec that belongs to this "
        f"library, or under SLURM `srun --mpi={flag}`. `mpiapp doctor` shows what is installed."
    )


def foreign_launcher(started: Launcher, library: str, description: str) -> str:
    """The complaint if starting MPI would abort. `description` is the library's own, in full."""
    speaks_pmix = "pmix" in description.lower()
    if not started.name.startswith("Open MPI") or not library.startswith("MPICH") or speaks_pmix:
        return ""
    return (
        f"{started.name} started this process, but mpi4py uses {library}, which cannot join it.\n"
        "Use the mpiexec that belongs to this library: activate the environment that holds "
        "mpiapp, or load the MPI's module. `mpiapp doctor` shows what is installed."
    )


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def use_one_thread() -> None:
    """Keep numerical libraries from starting a thread per core. Call before they are imported."""
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in _THREADS})


def on_terminal() -> bool:
    """Whether a person is watching the output.

    A rank's own stdout does not tell: MPICH always gives it a pipe, and Open MPI a terminal.
    """
    if os.environ.get("TERM", "dumb") == "dumb":
        return False
    if launcher() is None:
        return sys.stdout.isatty()
    process = Path("/proc") / str(os.getppid())
    try:
        while not (process / "comm").read_text().startswith(_PROGRAMS):
            parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
            process = process.with_name(parent)
        return str((process / "fd" / "1").readlink()).startswith(("/dev/pts/", "/dev/tty"))
    except (OSError, ValueError):
        return False
