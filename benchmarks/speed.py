"""The table of docs/performance.md, in Markdown. About ten minutes on two idle cores.

Whatever is compared runs in turns, so that both sides meet the same noise.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from launching import in_turns, measure, run_command, zrp_job

from mpiapp.arrays import Floats
from mpiapp.cluster.provenance import cpu_name
from mpiapp.engine.simd.cpu import vector_width

HERE = Path(__file__).absolute().parent
FIRST_RELEASE = "41a67d9"
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+bmi2,+fma"}
MODELS, DRIVES = ("zrp", "pfss"), (1, 0.505, 0.5)
DURATION = {"zrp": 3000, "pfss": 900}
"""Some 18,000 sweeps, which take about 0.1 s. To stop early counts against us: looks are densest
at the start."""

Keys = dict[str, object]
Rows = Iterator[tuple[str, str, str]]
"""What is measured, the figure, and its goal."""


class Worker:
    def __init__(self, environment: dict[str, str]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, HERE / "speed_worker.py"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=os.environ | environment,
        )  # fmt: skip

    def __call__(self, method: str, *scans: Keys) -> Any:
        assert self._process.stdout
        print(json.dumps([method, *scans]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def ns(self, keys: Keys) -> float:
        """For each site and unit of time of one trajectory."""
        return float(self("whole", keys)["ns_per_site_time"])


def ring(model: str, sites: int, p_left: float = 1, **keys: object) -> Keys:
    return {"model": model, "sites": sites, "density": 1, "p_left": p_left, **keys}


def listed(figures: Any, digits: int = 2) -> str:
    return ", ".join(f"{figure:.{digits}f}" for figure in figures)


class Bench:
    """Each method that `ROWS` names gives some rows of the table."""

    ROWS = (
        "sweeps", "passage", "event", "ranks", "plan", "observables", "lattices", "memory",
        "released",
    )  # fmt: skip

    def __init__(self, folder: Path, release: str, effort: float) -> None:
        self.folder, self.revision, self.effort = folder, release, effort
        self.worker = Worker({"PYTHONPATH": str(HERE.parent)})

    @cached_property
    def release(self) -> Worker:
        tree = subprocess.check_output(["git", "archive", self.revision, "mpiapp"], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", self.folder], input=tree, check=True)
        return Worker({"PYTHONPATH": str(self.folder)})

    def baseline(self, name: str, *arguments: object) -> float:
        program = self.folder / name
        if not program.exists():
            options = "-O3", "-march=native", "-o", program, HERE / f"{name}_baseline.c", "-lm"
            subprocess.run([os.environ.get("CC", "cc"), *options], check=True)
        printed = subprocess.check_output([program, *map(str, arguments)])
        return float(json.loads(printed)["ns_per_site_time"])

    def times(self, count: int) -> int:
        return max(round(count * self.effort), 2)

    def rounds(self, count: int, *timings: Callable[[], float]) -> Floats:
        """``[timing, round]``."""
        return np.array([[each() for each in timings] for _ in range(self.times(count))]).T

    def ratios(self, count: int, base: Callable[[], float], *others: Callable[[], float]) -> Floats:
        """The median of each of the `others` over the `base` of its round."""
        first, *rest = self.rounds(count, base, *others)
        return np.asarray(np.median(np.array(rest) / first, axis=1))

    def sweeps(self) -> Rows:
        workers = {vector_width(): self.worker}
        if "AVX-512" in workers:
            workers["AVX2"] = Worker({"PYTHONPATH": str(HERE.parent), **AVX2})
        for (width, worker), model in product(workers.items(), MODELS):
            time, timings = DURATION[model], []
            for p_left in DRIVES:
                keys = ring(model, 1000, p_left, duration=time, streams=2)
                theirs = partial(self.baseline, "sweep", model, 1000, 1000, p_left, 300, time, 1)
                timings += [theirs, partial(worker.ns, keys)]
            found = self.rounds(15, *timings)
            baseline, ours = found[::2], found[1::2]
            name, trial = f"{model.upper()}, {width}", np.median(ours)
            yield (
                f"{name}: speed over `sweep_baseline.c` at `p_left` = 1, 0.505, 0.5",
                listed(np.median(baseline / ours, axis=1), 1),
                "40" if width == "AVX-512" else "20",
            )
            both = np.median(ours[1:] / ours[0], axis=1)
            yield f"{name}: cost at `p_left` = 0.505, 0.5 over that at 1", listed(both), "1.1"
            yield f"{name}: nanoseconds per site and unit of time", f"{trial:.2f}", ""

    def passage(self) -> Rows:
        """Variance times seconds is the same for one batch as for many."""
        cases = {"zrp": ((200, 1), (64, 0.5)), "pfss": ((100, 1), (50, 0.5))}
        for model, rings in cases.items():
            figures = []
            for sites, p_left in rings:
                keys = ring(model, sites, p_left)
                sides = (self.release, keys), (self.worker, keys | {"curves": False})
                runs = [[run("whole", k) for run, k in sides] for _ in range(self.times(200))]
                seconds, means = (
                    np.array([[each[name] for each in pair] for pair in runs])
                    for name in ("seconds", "passage")
                )
                old, new = seconds.mean(axis=0) * means.var(axis=0)
                figures.append(f"{new / old:.2f} ± {new / old * 2 / len(runs) ** 0.5:.2f}")
            yield (
                f"{model.upper()}: cost of a mean passage time with `curves = false`, over the "
                f"release's; driven at `L` = {rings[0][0]}, symmetric at {rings[1][0]}",
                ", ".join(figures),
                "0.5",
            )

    def event(self) -> Rows:
        figures = [
            self.ratios(
                7,
                partial(self.baseline, "event", model, 200, 1, count, 1),
                partial(self.worker.ns, ring(model, 200, engine="event", curves=False)),
            )[0]
            for model, count in zip(MODELS, (32, 16), strict=True)
        ]
        yield "Event engine's time over `event_baseline.c`: ZRP, PFSS", listed(figures), "1.0"

    def ranks(self) -> Rows:
        def command(name: str, batches: int, ranks: int) -> list[str]:
            scan = {"sites": [250, 500, 1000], "duration": 30_000, "streams": 2}
            job = zrp_job(self.folder, name, scan | {"trajectories": 32 * batches})
            return run_command(job, self.folder / name, ranks)

        measure(command("compiling", 1, 0))
        batches = self.times(16)
        first, second = (shlex.join(command(name, batches, 0)) for name in ("first", "second"))
        unrelated = ["sh", "-c", f"{first} & {second} && wait $!"]
        apart, paired = in_turns([(unrelated, 0.5), (command("paired", 2 * batches, 2), 0.5)])
        yield "Speed of two ranks over two unrelated runs at once", f"{apart / paired:.2f}", "0.97"

    def plan(self) -> Rows:
        square = {"model": "zrp", "lattice": "square", "side": 32, "density": 1, "p_left": 0.5}
        cases = {
            "ZRP, PFSS until condensed": [ring("zrp", 400), ring("pfss", 100, 0.5)],
            "the same with `streams = 2`": [
                ring("zrp", 400, streams=2),
                ring("pfss", 100, 0.5, streams=2),
            ],
            "the same with `curves = false`": [
                ring("zrp", 400, curves=False),
                ring("pfss", 100, 0.5, curves=False),
            ],
            "`scalar`, `event`, a square lattice": [
                ring("zrp", 300, engine="scalar", duration=500),
                ring("pfss", 100, engine="event", streams=2),
                square | {"duration": 10_000},
            ],
        }
        for name, scans in cases.items():
            figures = []
            for keys in scans:
                planned, spent = self.rounds(
                    6,
                    partial(self.worker, "planned", keys),
                    lambda keys=keys: self.worker("whole", keys)["seconds"],  # type: ignore[misc]
                )
                figures.append(planned.mean() / spent.mean())
            yield f"`plan` over the run: {name}", listed(figures), "0.8 to 1.25"

    def observables(self) -> Rows:
        four = {"observables": ["second_moment", "position", "histogram", "mean_rate"]}
        figures = []
        for model, count in zip(MODELS, (self.times(6), 1), strict=True):
            keys = ring(model, 800, streams=2)
            runs = [self.worker("twins", keys, keys | four) for _ in range(count)]
            without, observed = np.sum(runs, axis=0)
            figures.append(100 * (observed / without - 1))
        name = "Per cent that four observables add to coarsening at `L` = 800: ZRP, PFSS"
        yield name, listed(figures, 1), "5"

    def lattices(self) -> Rows:
        plain = ring("zrp", 4096, 0.5, duration=1000, streams=2)
        sizes = {"complete": {"sites": 4096}, "square": {"side": 64}, "cubic": {"side": 16}}
        others = [plain | {"sites": None, "lattice": name} | size for name, size in sizes.items()]
        figures = self.ratios(15, *(partial(self.worker.ns, keys) for keys in (plain, *others)))
        name = "ZRP on 4096 sites, cost over the symmetric ring: complete, square, cubic"
        yield name, listed(figures), "1.3"

    def memory(self) -> Rows:
        def megabytes(sites: int, name: str) -> float:
            site = np.arange(sites)
            edges = np.c_[np.r_[site, site], np.r_[site + 1, site + 7] % sites]
            np.savetxt(self.folder / f"{name}.txt", edges, "%d")
            scan: Keys = {"edges": f'"{name}.txt"', "p_left": 0.5, "times": [1], "trajectories": 32}
            # Enough particles that even the smallest graph uses the kernel with 32-bit lanes.
            job = zrp_job(self.folder, name, scan | {"density": max(1, 70_000 // sites)})
            return measure(run_command(job, self.folder / name)).megabytes

        sizes = 100, 100, 200_000, 2_000_000
        _, idle, small, large = (megabytes(sites, f"graph-{n}") for n, sites in enumerate(sizes))
        figure = f"{(large - idle) / (small - idle):.1f} ({large:.0f}, {small:.0f}, {idle:.0f} MB)"
        name = "Memory for a graph of 2,000,000 sites over one of 200,000, beyond that for 100"
        yield name, figure, "10"

    def released(self) -> Rows:
        cases = [ring(m, 1000, p, duration=DURATION[m]) for m, p in product(MODELS, (1, 0.5))]
        groups = {
            "ZRP one way, both ways, then PFSS": cases,
            "`scalar`, `event`": [
                ring("pfss", 200, duration=time, engine=engine)
                for engine, time in (("scalar", 100), ("event", 200))
            ],
        }
        for name, scans in groups.items():
            figures = [
                self.ratios(11, partial(self.release.ns, keys), partial(self.worker.ns, keys))[0]
                for keys in scans
            ]
            yield f"Time with `streams = 1` over the release's: {name}", listed(figures), "1.0"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"some of {', '.join(Bench.ROWS)}; by default all")
    parser.add_argument("--release", default=FIRST_RELEASE, help="the git revision to compare with")
    parser.add_argument("--effort", type=float, default=1.0, help="a factor on the repeats")
    asked = parser.parse_args()
    if unknown := set(asked.rows) - set(Bench.ROWS):
        parser.error(f"there is no row {min(unknown)}. Choose from {', '.join(Bench.ROWS)}.")
    print(f"Measured on {cpu_name()} with {vector_width()}.\n")
    print("| What | Measured | Goal |\n|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), asked.release, asked.effort)
        for name in asked.rows or Bench.ROWS:
            for row in getattr(bench, name)():
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
