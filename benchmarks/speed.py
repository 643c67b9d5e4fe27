"""The engines against the C baselines, interleaved in one run. About three minutes.

python benchmarks/speed.py [ROUNDS]
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table

from mpiapp.cluster.provenance import cpu_name

HERE = Path(__file__).parent
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+bmi2,+fma"}
MODELS, DRIVES = ("zrp", "pfss"), (1, 0.5, 0.505)
DURATIONS = {"zrp": 5000, "pfss": 1500}
RINGS = ((100, 1), (300, 1), (1000, 1), (3000, 1), (8000, 1), (50_000, 1), (1000, 12))
MEASURED_SIZES = (100, 200, 400)
EVENT_SIZES = (100, 1000, 10_000)
OTHER_MODELS = {
    "custom ZRP, 1 + 3/m^0.7": {"model": "custom", "rate": "1 + 3 / m**0.7"},
    "tunable, beta 0.6, gamma 0.3": {"model": "tunable", "beta": 0.6, "gamma": 0.3},
}

Timings = dict[tuple[object, ...], Callable[[], float]]


class Worker:
    def __init__(self, environment: dict[str, str]) -> None:
        self.process = subprocess.Popen(
            [sys.executable, HERE / "speed_worker.py"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=os.environ | environment,
        )  # fmt: skip
        self.width = self._read()

    def _read(self) -> str:
        assert self.process.stdout
        return str(self.process.stdout.readline().strip())

    def time(self, method: str, **keys: object) -> float:
        print(json.dumps([method, keys]), file=self.process.stdin, flush=True)
        return float(self._read())


def build(name: str, folder: str) -> Callable[..., float]:
    program = Path(folder, name)
    compiler = os.environ.get("CC", "cc")
    subprocess.run(
        [compiler, "-O3", "-march=native", "-o", program, HERE / f"{name}.c", "-lm"], check=True
    )

    def run(*arguments: object) -> float:
        printed = subprocess.check_output([program, *map(str, arguments)])
        return float(json.loads(printed)["ns_per_site_time"])

    return run


def timings(native: Worker, avx2: Worker | None, folder: str) -> Timings:
    sweep, event = build("sweep_baseline", folder), build("event_baseline", folder)
    plan: Timings = {}
    for model in MODELS:
        for p_left in DRIVES:
            # Condensation takes minutes without a drive. Stopping early counts against us:
            # looks and samples are densest at the start. All timings last about 0.1 s, since the
            # best of short ones would dodge more noise than the best of long ones.
            ring = {
                "model": model,
                "sites": 1000,
                "density": 1,
                "p_left": p_left,
                "duration": DURATIONS[model],
            }
            plan["sweep", model, p_left] = partial(
                sweep, model, 1000, 1000, p_left, 1000, DURATIONS[model], 1
            )
            plan["native", model, p_left] = partial(native.time, "whole", **ring)
            if avx2:
                plan["avx2", model, p_left] = partial(avx2.time, "whole", **ring)
            plan["plain", model, p_left] = partial(native.time, "plain", **ring)
            # This baseline runs until condensed, so it needs a small ring when there is no drive.
            small = 200 if p_left == 1 else 100
            plan["event.c", model, p_left] = partial(event, model, small, p_left, 3, 1)
        endless = {"model": model, "density": 1, "p_left": 1, "duration": 1e8}
        for sites, density in RINGS:
            ring = endless | {"sites": sites, "density": density}
            plan["ring", model, sites, density] = partial(native.time, "slices", **ring)
        for sites in MEASURED_SIZES:
            ring = {"model": model, "sites": sites, "density": 1, "p_left": 1}
            plan["measuring", model, sites] = partial(native.time, "measuring", **ring)
        for engine in ("event", "scalar"):
            ring = endless | {"sites": 200, "engine": engine}
            plan[engine, model] = partial(native.time, "slices", **ring)
    for sites in EVENT_SIZES:
        ring = {"model": "pfss", "sites": sites, "density": 1, "p_left": 1, "engine": "event"}
        plan["event", sites] = partial(native.time, "whole", **ring, times=[10])
    for name, keys in OTHER_MODELS.items():
        ring = {"sites": 1000, "density": 1, "p_left": 0.5, "duration": 3000}
        plan["other", name] = partial(native.time, "whole", **keys, **ring)
    return plan


def show(title: str, header: list[str], rows: list[list[object]]) -> None:
    table = Table(*header, box=box.MARKDOWN)
    for row in rows:
        table.add_row(*(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row))
    Console(width=140).print(title, table)


def report(runs: dict[tuple[object, ...], list[float]], width: str) -> None:
    best = {key: min(values) for key, values in runs.items()}
    rows: list[list[object]] = []
    for model in MODELS:
        for p_left in DRIVES:
            sweep, event, ours = (
                best[code, model, p_left] for code in ("sweep", "event.c", "native")
            )
            avx2 = best.get(("avx2", model, p_left))
            rows.append([
                model, str(p_left), best["plain", model, p_left], sweep, event, ours, sweep / ours,
                min(sweep, event) / ours, avx2 or "", sweep / avx2 if avx2 else "",
            ])  # fmt: skip
    header = ["model", "p_left", "plain numba", "sweep.c", "event.c", f"pack, {width}"]
    header += ["x sweep.c", "x faster C", "pack, AVX2", "x sweep.c"]
    show("Nanoseconds per site and unit time, L = M = 1000", header, rows)
    show(
        "Cost per trial, relative to L = M = 1000",
        ["model", *(f"L = {sites}" if rho == 1 else f"rho = {rho}" for sites, rho in RINGS)],
        [
            [m, *(best["ring", m, *ring] / best["ring", m, 1000, 1] for ring in RINGS)]
            for m in MODELS
        ],
    )
    show(
        "Per cent of a coarsening run that goes to measuring (median)",
        ["model", *(f"L = {sites}" for sites in MEASURED_SIZES)],
        [
            [m, *(statistics.median(runs["measuring", m, n]) for n in MEASURED_SIZES)]
            for m in MODELS
        ],
    )
    show(
        "The other engines at L = M = 200, p_left = 1",
        ["model", "scalar", "event", "event / event.c"],
        [
            [m, best["scalar", m], best["event", m], best["event", m] / best["event.c", m, 1]]
            for m in MODELS
        ],
    )
    show(
        "Other models on the pack engine, L = M = 1000, p_left = 0.5",
        ["model", "pack", "x sweep.c (ZRP)"],
        [[n, best["other", n], best["sweep", "zrp", 0.5] / best["other", n]] for n in OTHER_MODELS],
    )
    show(
        "The event engine against size (PFSS)",
        [f"L = {sites}" for sites in EVENT_SIZES],
        [[best["event", sites] for sites in EVENT_SIZES]],
    )


def main(rounds: int = 9) -> None:
    native = Worker({})
    avx2 = Worker(AVX2) if native.width == "AVX-512" else None
    with tempfile.TemporaryDirectory() as folder:
        plan = timings(native, avx2, folder)
        runs: dict[tuple[object, ...], list[float]] = {key: [] for key in plan}
        for key in track([*plan] * rounds, "Timing", auto_refresh=False, transient=True):
            runs[key].append(plan[key]())
    for worker in filter(None, (native, avx2)):
        worker.process.communicate()
    print(f"{cpu_name()}, one core, best of {rounds}\n")
    report(runs, native.width)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
