"""Messages between ranks. Nothing here blocks inside MPI, where waiting spins and signals wait."""

import atexit
import os
import re
import time
from collections.abc import Callable
from enum import IntEnum
from pathlib import Path
from typing import Any

from mpiapp.cluster.launcher import Library, foreign_launcher, launcher
from mpiapp.errors import InputError

NO_LIBRARY = Library("none")


class Tag(IntEnum):
    CALL = 1
    REPLY = 2
    WORK = 3
    FAILURE = 4


class World:
    """The ranks of a run. Without a communicator, it is one process alone."""

    def __init__(self, comm: Any = None, library: Library = NO_LIBRARY) -> None:
        self.comm, self.library = comm, library
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self._sending: list[Any] = []

    def send(self, rank: int, tag: Tag, message: object) -> None:
        if len(self._sending) > 2 * self.size:
            self._sending = [request for request in self._sending if not request.Test()]
        self._sending.append(self.comm.isend(message, rank, tag))

    def poll(self, tag: Tag) -> Any:
        """The next message from any rank, or None."""
        if self.size == 1:
            return None
        # Twice: the first probe may only prompt the library to look at the network.
        matched = self.comm.improbe(tag=tag) or self.comm.improbe(tag=tag)
        return matched.recv() if matched else None

    def wait(self, tag: Tag, meanwhile: Callable[[], None] = lambda: None) -> Any:
        began = time.monotonic()
        while (message := self.poll(tag)) is None:
            meanwhile()
            pause_between_polls(began)
        return message

    def borrowed(self) -> "World":
        """The same ranks for one run inside a user's program, which keeps MPI and its messages."""
        if self.comm is None:
            return self
        atexit.register(_end_mpi)
        return World(self.comm.Dup(), self.library)

    def close(self) -> None:
        """End MPI, unless it is `borrowed`. All ranks call this at about the same time."""
        if self.comm is not None:
            from mpi4py import MPI

            while self.poll(Tag.WORK) is not None:  # A stop that came after the work was done.
                pass
            MPI.Request.Waitall(self._sending)
            if self.comm == MPI.COMM_WORLD:
                _end_mpi()
            else:
                self.comm.Free()


def _end_mpi() -> None:
    from mpi4py import MPI

    if not MPI.Is_finalized():
        MPI.Finalize()


def pause_between_polls(since: float) -> None:
    """Sleep between two looks: briefly at first, and longer in a long wait."""
    time.sleep(min(0.02, 1e-4 + 0.05 * (time.monotonic() - since)))


def mpi_library() -> Library:
    """The MPI library that mpi4py finds. This loads it, but does not start it."""
    import mpi4py

    mpi4py.rc.initialize = mpi4py.rc.finalize = False
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"mpi4py finds no MPI library ({str(error).splitlines()[0]}). On a cluster, load the "
            "MPI module; on your own machine, `pip install mpich`. One process needs no MPI."
        ) from error
    return Library(MPI.Get_library_version())


def start_mpi() -> World:
    # HDF5 shuts down together with an MPI that started before it, and the analysis needs it after.
    import h5py  # noqa: F401

    library = mpi_library()
    from mpi4py import MPI

    if not MPI.Is_initialized():
        started = launcher()
        if started and (complaint := foreign_launcher(started, library)):
            raise InputError(complaint)
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    return World(MPI.COMM_WORLD, library)


def parallel_hdf5_obstacle() -> str:
    """Why ranks cannot write one file together; empty if they can. mpi4py must be loaded."""
    import h5py

    from mpiapp.store.files import SERIAL_SWITCH

    if os.environ.get(SERIAL_SWITCH, "0") not in ("", "0"):
        return f"{SERIAL_SWITCH} is set"
    if not h5py.get_config().mpi:
        return "this h5py was built without MPI"
    try:
        libraries = mpi_libraries(Path("/proc/self/maps").read_text(errors="replace"))
    except OSError:
        return ""
    if len(libraries) > 1:
        return f"h5py and mpi4py use different MPI libraries ({' and '.join(libraries)})"
    return ""


def mpi_libraries(maps: str) -> list[str]:
    """The MPI libraries, without their helpers, among the files that a process has mapped."""
    name = r"libmpi(?:ch)?(?:_(?:cray|gnu|intel|nvidia|aocc|ibm)\w*|-[0-9a-f]+)?\.so[.\d]*"
    return sorted(set(re.findall(rf" (/(?:.*/)?{name})$", maps, re.MULTILINE)))
