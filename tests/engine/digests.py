"""A digest of some trajectories of every kernel, and the values that they must keep.

As a script, it checks the cases that are named, or all, on the CPU that it runs on.
"""

import hashlib
import platform
import sys

from mpiapp.api import run_batch
from mpiapp.engine.simd.cpu import vector_width
from tests.engine.cases import inclusion, pfss, tunable, zrp

CASES = {
    "zrp": (zrp(), {"density": 12, "p_left": 0.505}),
    "pfss": (pfss(), {"density": 2, "p_left": 0}),
    "tunable": (tunable(0.6, 0.3), {"density": 8, "p_left": 0.5, "engine": "pack"}),
    "scalar": (pfss(), {"density": 1, "p_left": 0.75, "engine": "scalar"}),
    "event": (pfss(), {"density": 1, "p_left": 0.75, "engine": "event"}),
}
CASES |= {
    f"{name}-2": (CASES[name][0], CASES[name][1] | {"streams": 2})
    for name in ("zrp", "pfss", "tunable", "event")
}
CASES["inclusion"] = inclusion(0.5), {"lattice": "complete", "density": 1, "engine": "pack"}
CASES |= {
    f"{name}-3": (CASES[name][0], CASES[name][1] | {"streams": 3})
    for name in ("zrp", "pfss", "tunable")
}
CASES["cubic-3"] = zrp(), {"lattice": "cubic", "sites": 64, "density": 9, "p_left": 1, "streams": 3}
CASES["passages-3"] = pfss(), {"density": 1, "p_left": 1, "streams": 3, "curves": False}
# Its droplets outgrow a byte, and its trajectories reach an age at which the checks thin out.
CASES["passages-dense-3"] = zrp(), {"density": 12, "p_left": 0.7, "streams": 3, "curves": False}

STREAM_VERSION_1 = {
    "zrp": "543f9b7a22783a5e",
    "pfss": "1a048630b7e07577",
    "tunable": "15a1c9d0c29bb4d7",
    "scalar": "a39553f7f480fde8",
    "event": "2328f57a81ecd267",
}
STREAM_VERSION_2 = {
    "zrp-2": "2991231c4d518901",
    "pfss-2": "620adbe23d7319a7",
    "tunable-2": "becf7869155d8bda",
    "event-2": "8e7d8f4b7bcb0046",
    "inclusion": "0653d4ed15219c3d",
}
STREAM_VERSION_3 = {
    "zrp-3": "0602c040ade1033d",
    "pfss-3": "39899f1fd6c88916",
    "tunable-3": "0c70984d8d55eed1",
    "cubic-3": "08b4a706f67e769e",
    "passages-3": "b18ed14de28871fb",
    "passages-dense-3": "9620645f64d6f8ea",
}
BY_VERSION = STREAM_VERSION_1, STREAM_VERSION_2, STREAM_VERSION_3
RELEASED = STREAM_VERSION_1 | STREAM_VERSION_2 | STREAM_VERSION_3
"""Stored runs resume on these streams. If a digest changes, mend the code, not the digest."""


def digest(name):
    model, keys = CASES[name]
    sampling = {"duration": 500, "snapshots": 64, "thresholds": {"a": 7}}
    if not keys.get("curves", True):
        sampling = {}
    spec = model.spec(**{"sites": 50, "trajectories": 64} | sampling | keys)
    record = run_batch(spec, 1)
    names = "snapshots", "largest", "droplets", "ladder", "first_passage"
    arrays = [record.datasets[name] for name in names]
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


if __name__ == "__main__":
    print(platform.machine(), vector_width())
    differing = []
    for name in sys.argv[1:] or CASES:
        differing += [name] if digest(name) != RELEASED[name] else []
        print(name, "DIFFERS" if name in differing else "is the same", flush=True)
    sys.exit(bool(differing))
