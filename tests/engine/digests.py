"""A digest of trajectories for every kernel. As a script, it prints those named, for its CPU."""

import hashlib
import json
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


def digest(name):
    model, keys = CASES[name]
    spec = model.spec(
        sites=50, duration=500, snapshots=64, trajectories=64, thresholds={"a": 7}, **keys
    )
    record = run_batch(spec, 1)
    names = "snapshots", "largest", "droplets", "ladder", "first_passage"
    arrays = [record.datasets[name] for name in names]
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


if __name__ == "__main__":
    print(json.dumps({"width": vector_width(), **{name: digest(name) for name in sys.argv[1:]}}))
