"""Finds out which launcher (mpirun, srun, ...) started this process, without starting MPI."""

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

# Each launcher's variables for the number of processes and for this one's rank. srun comes last,
# because an mpirun inside a SLURM job passes SLURM's variables on as well.
_VARIABLES = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("an MPICH-style launcher", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_RANK_ONLY = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "FLUX_TASK_RANK")
# Set by the launchers that come with MPI libraries, and never by srun.
_OWN_LAUNCHER = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
_PROGRAMS = ("mpirun", "mpiexec", "orterun", "prterun", "srun")
_THREADS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")


@dataclass(frozen=True)
class Launcher:
    name: str
    tasks: int | None
    rank: int


def launcher(environment: Mapping[str, str] = os.environ) -> Launcher | None:
    """The launcher of this process, or None if the process runs alone and needs no MPI."""
    found = _described(environment)
    if found is None or any(name in environment for name in _OWN_LAUNCHER):
        return found
    # A command typed into a shell that `srun --pty` opened inherits srun's variables, but runs
    # alone: the other tasks do not run it, and only one process could ever connect to MPI.
    only_task = found.tasks == 1 and environment.get("SLURM_STEP_NUM_TASKS") == "1"
    typed = found.rank == 0 and "SLURM_PTY_PORT" in environment and _typed_at_a_prompt()
    return None if only_task or typed else found


def _described(environment: Mapping[str, str]) -> Launcher | None:
    for name, size, rank in _VARIABLES:
        if environment.get(size, "").isdecimal() and environment.get(rank, "").isdecimal():
            return Launcher(name, int(environment[size]), int(environment[rank]))
    for rank in _RANK_ONLY:
        if environment.get(rank, "").isdecimal():
            return Launcher("the launcher", None, int(environment[rank]))
    return None


def _typed_at_a_prompt() -> bool:
    """Whether this process was started from an interactive shell.

    Such a shell gives each command a process group of its own. If the command is another srun,
    its tasks inherit the shell's variables but have no terminal, so for them this is false.
    """
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return os.getpgrp() != os.getsid(0)


@dataclass(frozen=True)
class Library:
    """An MPI library. `description` is the text that ``MPI_Get_library_version`` returns."""

    description: str

    def __str__(self) -> str:
        first_line = self.description.splitlines()[0].split(",")[0]
        return " ".join(first_line.replace("Version:", "").strip("\0").split())

    @property
    def is_open_mpi(self) -> bool:
        return "Open MPI" in str(self)

    @property
    def speaks_pmix(self) -> bool:
        """Whether it connects to launchers through PMIx. MPICH lists its build options."""
        option = r"--with-(pmix(?![-\w]|=no\b)|pmi(lib)?=pmix)"
        return self.is_open_mpi or re.search(option, self.description) is not None

    @property
    def is_cray(self) -> bool:
        return "CRAY MPICH" in str(self)

    @property
    def is_intel(self) -> bool:
        return str(self).startswith("Intel")

    @property
    def srun(self) -> str:
        """The srun command for this MPI library, with the option ``--mpi`` if its value is
        known."""
        if self.is_cray:
            return "srun"
        if self.is_intel:  # It uses the protocol of the library that this variable names.
            named = re.search(r"libpmi([2x])\.", os.environ.get("I_MPI_PMI_LIBRARY", ""))
            return f"srun --mpi=pmi{named[1]}" if named else "srun"
        return f"srun --mpi={'pmix' if self.speaks_pmix else 'pmi2'}"


def mismatch(started: Launcher | None, ranks: int, library: Library) -> str:
    """An error message if MPI sees fewer or more ranks than were launched; otherwise empty."""
    if started is None or started.tasks == ranks or (not started.tasks and started.rank < ranks):
        return ""
    remedy = f"the mpiexec that belongs to this library, or under SLURM `{library.srun}`"
    if library.is_cray:
        remedy = "`srun --mpi=cray_shasta`, or the launcher that your site names"
    elif library.is_intel:
        remedy = (
            "Intel's mpiexec, or under SLURM set I_MPI_PMI_LIBRARY to the path of SLURM's "
            "libpmi2.so and use `srun --mpi=pmi2`"
        )
    elif library.speaks_pmix and not library.is_open_mpi:
        remedy = (
            "Open MPI's mpirun, since this library was built for PMIx, or under SLURM "
            f"`{library.srun}`"
        )
    return (
        f"{started.name} started {started.tasks or 'several'} processes, but {library} sees "
        f"{ranks}: each would run the whole job alone.\nUse {remedy}. `mpiapp doctor` shows what "
        "is installed."
    )


def foreign_launcher(started: Launcher, library: Library) -> str:
    """An error message if `library` would abort when started by this launcher; otherwise empty."""
    plain_mpich = str(library).startswith("MPICH") and not library.speaks_pmix
    if not (plain_mpich and started.name.startswith("Open MPI")):
        return ""
    return (
        f"{started.name} started this process, but mpi4py uses {library}, which cannot join it.\n"
        "Use the mpiexec that belongs to this library: activate the environment that holds "
        "mpiapp, or load the MPI's module. `mpiapp doctor` shows what is installed."
    )


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def use_one_thread() -> None:
    """Keep numerical libraries from starting a thread per core. Call before they are imported."""
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in _THREADS})


def on_terminal() -> bool:
    """Whether the output goes to a terminal, and not to a log file.

    Under a launcher we check the launcher's output. A rank's own stdout does not tell, because
    MPICH always connects it to a pipe, and Open MPI always to a terminal.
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
