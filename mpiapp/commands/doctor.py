"""``mpiapp doctor``: which MPI, HDF5 mode and vector width are in use, and what to fix."""

import shutil
import subprocess
import sys
from pathlib import Path

from mpiapp.cluster.launcher import Launcher, Library, launcher, mismatch
from mpiapp.cluster.provenance import cpu_name, versions
from mpiapp.cluster.world import mpi_library, parallel_hdf5_obstacle, start_mpi
from mpiapp.engine.simd.cpu import vector_width
from mpiapp.errors import InputError
from mpiapp.jit import require_compiler

_REBUILD = (
    "CC=mpicc HDF5_MPI=ON pip install --force-reinstall --no-deps --no-build-isolation "
    "--no-binary h5py h5py"
)


def doctor() -> None:
    """Print the report. MPI is started only under a launcher, so this is safe on a login node."""
    started = launcher()
    facts = {"Versions": ", ".join(f"{name} {number}" for name, number in versions().items())}
    facts |= {"CPU": cpu_name(), "Vector width": vector_width()}
    problems = []
    try:
        require_compiler()
    except InputError as error:
        problems.append(str(error))
    try:
        library = mpi_library()
    except InputError as error:
        facts |= {"MPI library": "none", "HDF5 mode": "serial"}
        problems.append(str(error))
    else:
        facts["MPI library"] = str(library)
        if started is None:
            facts["Launcher"], complaint = _launcher_on_path(library)
        else:
            facts["Launcher"], complaint = _launcher_in_use(started, library)
        facts["Under SLURM"] = library.srun
        obstacle = parallel_hdf5_obstacle()
        facts["HDF5 mode"] = f"serial: {obstacle}" if obstacle else "parallel"
        problems += [complaint] if complaint else []
        if "different" in obstacle:
            problems.append(
                f"{obstacle}. If the mpich wheel hides your cluster's MPI, `pip uninstall mpich`."
                f"\nOtherwise build h5py against the MPI in use: {_REBUILD}"
            )
    if started is None or started.rank == 0:
        for name, value in facts.items():
            print(f"{name:<14}{value}")
        print("", *(problems or ["No mismatch found."]), sep="\n")


def _launcher_in_use(started: Launcher, library: Library) -> tuple[str, str]:
    try:
        world = start_mpi()
    except InputError as error:
        return started.name, str(error)
    world.close()
    return f"{started.name}; MPI sees {world.size} ranks", mismatch(started, world.size, library)


def _launcher_on_path(library: Library) -> tuple[str, str]:
    """The mpirun that a user would get by typing its name, and any problem with it."""
    found = shutil.which("mpirun") or shutil.which("mpiexec")
    beside = shutil.which("mpiexec", path=Path(sys.executable).parent)
    remedy = f"Activate the environment, or call {beside}." if beside else "Load its module."
    if found is None and library.is_cray and (srun := shutil.which("srun")):
        return srun, ""  # Cray's MPI has no launcher of its own under SLURM.
    if found is None:
        return "none on PATH", f"No mpirun or mpiexec of {library} is on PATH. {remedy}"
    try:
        answer = subprocess.run([found, "--version"], capture_output=True, text=True, timeout=20)
    except (OSError, subprocess.TimeoutExpired) as error:
        return found, f"{found} does not run ({error}). {remedy}"
    open_mpi = any(name in answer.stdout + answer.stderr for name in ("Open MPI", "OpenRTE"))
    if open_mpi == library.speaks_pmix:
        return found, ""
    if library.speaks_pmix and not library.is_open_mpi:
        return found, (
            f"{library} was built for PMIx, which {found} may not speak. If `mpirun -n 2 mpiapp "
            f"doctor` sees one rank, use Open MPI's mpirun or `{library.srun}`."
        )
    return found, f"Mismatch: {found} is not the launcher of {library}, which mpi4py uses. {remedy}"
