"""What a run records about the software and the hardware that it ran on."""

import json
import platform
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import h5py
import mpi4py
import numba
import numpy

from mpiapp import __version__
from mpiapp.cluster.world import World
from mpiapp.data.spec import Job
from mpiapp.engine.simd.cpu import vector_width
from mpiapp.store.attempt import Provenance


def provenance(job: Job, world: World, parallel: bool) -> Provenance:
    return {
        "job_name": job.name,
        "job_text": job.text,
        **({"job_files": json.dumps(job.files)} if job.files else {}),
        **({} if job.correction is None else {"correction": job.correction}),
        "seed": job.seed,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "ranks": world.size,
        "mpi_library": str(world.library),
        "hdf5_mode": "parallel" if parallel else "serial",
        "cpu": cpu_name(),
        "vector_width": vector_width(),
        **{f"{name}_version": version for name, version in versions().items()},
    }


def versions() -> dict[str, str]:
    packages = {package.__name__: package.__version__ for package in (numpy, numba, mpi4py, h5py)}
    hdf5 = h5py.version.hdf5_version
    return {"mpiapp": __version__, "python": platform.python_version(), **packages, "hdf5": hdf5}


def cpu_name() -> str:
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
