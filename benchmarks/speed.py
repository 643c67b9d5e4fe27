"""The table of benchmarks/README.md, in Markdown. About a quarter of an hour on two idle cores.

Programs that are compared run alternately, so that a noisy machine affects them alike.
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

from mpiapp import simulate
from mpiapp.arrays import Floats
from mpiapp.cluster.provenance import cpu_name
from mpiapp.engine.simd.cpu import vector_width

HERE = Path(__file__).absolute().parent
LAST_RELEASE = "0d1cc77"
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+bmi2,+fma"}
MODELS, DRIVES = ("zrp", "pfss"), (1, 0.505, 0.5)
DURATION = {"zrp": 20_000, "pfss": 6000}
"""This is 120,000 sweeps, in which the ZRP's droplets outgrow a byte."""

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
        "sweeps", "passage", "batches", "conditions", "lattices", "rates", "chain", "observables",
        "plan", "event", "general", "released", "correlation", "ranks", "memory",
    )  # fmt: skip

    def __init__(self, folder: Path, release: str, effort: float) -> None:
        self.folder, self.revision, self.effort = folder, release, effort
        self.worker = Worker({"PYTHONPATH": str(HERE.parent)})

    @cached_property
    def widths(self) -> dict[str, Worker]:
        """A worker for each vector width that this CPU can run."""
        workers = {vector_width(): self.worker}
        if "AVX-512" in workers:
            workers["AVX2"] = Worker({"PYTHONPATH": str(HERE.parent), **AVX2})
        return workers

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

    def gain(self, worker: Worker, keys: Keys, rounds: int = 5) -> float:
        """The speed with `streams = 3` over that with `streams = 2`."""
        timings = (partial(worker.ns, keys | {"streams": streams}) for streams in (3, 2))
        return float(self.ratios(rounds, *timings)[0])

    def sweeps(self) -> Rows:
        for (width, worker), model in product(self.widths.items(), MODELS):
            time, timings, name = DURATION[model], [], f"{model.upper()}, {width}"
            for p_left in DRIVES:
                arguments = model, 1000, 1000, p_left, 300, time // 4, 1
                timings.append(partial(self.baseline, "sweep", *arguments))
                for streams in (2, 3):
                    keys = ring(model, 1000, p_left, duration=time, streams=streams)
                    timings.append(partial(worker.ns, keys))
            in_c, old, new = self.rounds(5, *timings).reshape(3, 3, -1).swapaxes(0, 1)
            yield (
                f"{name}: speed over `sweep_baseline.c`",
                listed(np.median(in_c / new, 1), 0),
                "60",
            )
            yield f"{name}: speed over `streams = 2`", listed(np.median(old / new, 1)), "2"
            large = (ring(model, 4000, p_left, duration=time // 4) for p_left in DRIVES)
            gains = [self.gain(worker, keys, 3) for keys in large]
            yield f"{name}: the same at `L` = 4000", listed(gains), "1.6"
            yield f"{name}: nanoseconds per site and unit of time", f"{np.median(new):.2f}", ""

    def passage(self) -> Rows:
        """A mean's variance times its seconds is the same for one batch as for many.

        The trajectories do not depend on the vector width, so all widths share one variance.
        """
        for model, sites, count in (("zrp", 100, 600), ("pfss", 100, 150), ("zrp", 800, 15)):
            scans = [ring(model, sites, curves=False, streams=streams) for streams in (2, 3)]
            # The second width runs the mirrored ring, which gives it other trajectories.
            runs = [
                [
                    [worker("whole", keys | drive) for keys in scans]
                    for _ in range(self.times(count))
                ]
                for worker, drive in zip(self.widths.values(), ({}, {"p_left": 0}), strict=False)
            ]
            seconds, means = (
                np.array([[[each[name] for each in pair] for pair in width] for width in runs])
                for name in ("seconds", "passage")
            )
            variances = means.reshape(-1, 2).var(axis=0)
            variance, error = variances[1] / variances[0], 2 / (means.size / 2) ** 0.5
            times = seconds[..., 1].sum(axis=1) / seconds[..., 0].sum(axis=1)
            name = f"{model.upper()} at `L` = {sites}, {' and '.join(self.widths)}"
            yield f"{name}: time for a passage over `streams = 2`", listed(times), ""
            costs = (f"{cost:.2f} ± {cost * error:.2f}" for cost in times * variance)
            yield f"{name}: variance of the mean times that time", ", ".join(costs), "0.55"

    def batches(self) -> Rows:
        """The time of first passages, over the kernel's own for the same simulated time."""
        scans = [*(ring("zrp", L, density=10) for L in (32, 64, 128, 256)), ring("zrp", 1000)]
        sizes = (128, ""), (2048, "1.25"), (4096, "1.25")
        for (width, worker), (size, goal) in product(self.widths.items(), sizes):
            figures = []
            for scan in scans:
                keys = scan | {"streams": 3, "curves": False, "batch_size": size}
                # The times of short batches and small rings scatter more.
                rounds = range(self.times(5) if size == 128 or scan["sites"] in (32, 64) else 1)
                figures.append(np.mean([worker("over_kernel", keys) for _ in rounds]))
            name = f"{width}: time of first passages over the kernel's, `batch_size = {size}`"
            yield name, listed(figures), goal

    def conditions(self) -> Rows:
        """Times for the same simulated time, since a condition may make a trajectory run longer."""
        for width, worker in self.widths.items():
            figures = []
            for curves in (True, False):
                plain = ring("zrp", 800, streams=3, curves=curves, passage=0.9)
                scans = plain, plain | {"conditions": {"alone": "second < largest / 4"}}
                # Without curves, the idle time of one batch changes the ratio by about 0.2.
                timings = (partial(worker.ns, keys) for keys in scans)
                figures += [*self.ratios(9 if curves else 45, *timings)]
            name = f"{width}: time of a passage run at `L` = 800 with a condition over that without"
            yield f"{name}: with curves, without", listed(figures), "1.3"
            for density in (4, 8):
                name = f"{width}: speed of relocation at density {density} over a fixed duration's"
                yield f"{name}: with curves, without", self.relocation(worker, density), "0.5"

    def relocation(self, worker: Worker, density: int) -> str:
        keys = ring("zrp", 16, b=4, density=density, initial="condensed", streams=3)
        moves = keys | {"conditions": {"relocation": "moved > 0 and largest >= 0.7 * excess"}}
        fixed = keys | {"duration": 100 * density**4}  # This is about as long as a batch waits.
        scans = fixed, moves, moves | {"curves": False, "batch_size": 1024}
        return listed(1 / self.ratios(9, *(partial(worker.ns, each) for each in scans)))

    def lattices(self) -> Rows:
        plain = {"model": "zrp", "density": 1, "p_left": 0.5, "duration": 10_000}
        sizes = {"square": {"side": 32}, "cubic": {"side": 10}, "complete": {"sites": 1000}}
        for width, worker in self.widths.items():
            gains = [self.gain(worker, plain | {"lattice": n} | size) for n, size in sizes.items()]
            name = f"ZRP, {width}: speed over `streams = 2` on square, cubic, complete"
            yield name, listed(gains), "1.5"

    def rates(self) -> Rows:
        scans = [
            ring("tunable", 1000, 0.5, beta=0.6, gamma=0.3, duration=1000),
            ring("custom", 1000, 0.5, rate="(1 + 5 / m) * (1 + 1 / (n + 1))", duration=1500),
            ring("inclusion", 100, 0.5, d=0.5, duration=30),
        ]
        for width, worker in self.widths.items():
            gains = [self.gain(worker, keys | {"engine": "pack"}, 3) for keys in scans]
            name = f"{width}: speed over `streams = 2` of `tunable`, a rate in `n`, `inclusion`"
            yield name, listed(gains), "1.5"

    def correlation(self) -> Rows:
        """The variance of a pack's mean, over that for as many independent trajectories."""

        def ratio(values: Floats, pack_size: int) -> Floats:
            means = values.reshape(-1, pack_size, *values.shape[1:]).mean(axis=1)
            return np.asarray(pack_size * means.var(axis=0, ddof=1) / values.var(axis=0))

        packs, figures = self.times(400), []
        for model, sites, p_left in (("zrp", 100, 1), ("zrp", 40, 0.5), ("pfss", 60, 1)):
            keys = ring(model, sites, p_left, streams=3, curves=False, trajectories=128 * packs)
            figures.append(ratio(simulate(**keys).first_passage[:, -1], 128))
        yield "Variance ratio of passage times: ZRP driven, symmetric; PFSS", listed(figures), ""
        cases = {
            "ZRP": ring("zrp", 200),
            "ZRP from an even start": ring("zrp", 200, initial="even"),
            "PFSS": ring("pfss", 200, 0.5),
            "ZRP with `b = 0`": ring("zrp", 200, 0.5, b=0),
        }
        sampling = {"density": 4, "times": [1, 10, 100, 1000], "thresholds": {"a": 6, "b": 20}}
        for name, keys in cases.items():
            counts = simulate(**keys | sampling, streams=3, trajectories=32 * packs).droplets
            light, heavy = ratio(counts[:, 1:, 0], 64), ratio(counts[:, 3:, 1], 64)
            name = f"{name}: variance ratio of droplet counts, from mass 6; from mass 20"
            yield name, f"{listed(light, 1)}; {listed(heavy, 1)}", ""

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

    def general(self) -> Rows:
        counting: Keys = {"observables": "hops", "times": [700]}  # This is about the passage time.
        [figure] = self.ratios(
            7,
            partial(self.baseline, "event", "zrp", 200, 1, 32, 1),
            partial(self.worker.ns, ring("zrp", 200) | counting),
        )
        yield "General kernel's time over `event_baseline.c`: ZRP with `hops`", f"{figure:.2f}", "2"
        chipping = [{"rate": 3, "count": 1}, {"rate": 1, "count": "m"}]
        cases: dict[str, Keys] = {
            "ZRP with `hops`": ring("zrp", 0) | counting,
            "chipping": ring("custom", 0, 0.5, moves=chipping, duration=1),
            "PFSS on a square": ring("pfss", 0, 0.5, lattice="square", duration=1),
        }
        figures = []
        for keys in cases.values():
            scans = (keys | {"sites": side**2} for side in (32, 316))
            figures += [*self.ratios(5, *(partial(self.worker, "kernel", each) for each in scans))]
        name = f"Time of a move on 100,000 sites over that on 1000: {', '.join(cases)}"
        yield name, listed(figures), "1.7"

    def ranks(self) -> Rows:
        def command(name: str, batches: int, ranks: int) -> list[str]:
            scan = {"sites": [250, 500, 1000], "duration": 30_000, "streams": 3}
            job = zrp_job(self.folder, name, scan | {"trajectories": 64 * batches})
            return run_command(job, self.folder / name, ranks)

        measure(command("compiling", 1, 0))
        batches = self.times(10)
        first, second = (shlex.join(command(name, batches, 0)) for name in ("first", "second"))
        unrelated = ["sh", "-c", f"{first} & {second} && wait $!"]
        apart, paired = in_turns([(unrelated, 0.5), (command("paired", 2 * batches, 2), 0.5)])
        yield "Speed of two ranks over two unrelated runs at once", f"{apart / paired:.2f}", "0.97"

    def plan(self) -> Rows:
        square = {"model": "zrp", "lattice": "square", "side": 32, "density": 1, "p_left": 0.5}
        new = {"streams": 3}
        cases = {
            "ZRP, PFSS until condensed": [ring("zrp", 400, **new), ring("pfss", 100, 0.5, **new)],
            "the same with `curves = false`": [
                ring("zrp", 400, curves=False, **new),
                ring("pfss", 100, 0.5, curves=False, **new),
            ],
            "the ZRP with `streams` = 1, 2": [ring("zrp", 400), ring("zrp", 400, streams=2)],
            "`scalar`, `event`, a square lattice": [
                ring("zrp", 300, engine="scalar", duration=500),
                ring("pfss", 100, engine="event", streams=2),
                square | {"duration": 10_000} | new,
            ],
        }
        for name, scans in cases.items():
            figures = []
            for keys in scans:
                planned, spent = self.rounds(
                    4,
                    partial(self.worker, "planned", keys),
                    lambda keys=keys: self.worker("whole", keys)["seconds"],  # type: ignore[misc]
                )
                figures.append(planned.mean() / spent.mean())
            yield f"`plan` over the run: {name}", listed(figures), "0.8 to 1.25"

    def added(self, keys: Keys, observables: list[str], count: int) -> float:
        """The per cent that `observables` add to the time of the same trajectories."""
        observed = keys | {"observables": observables}
        without, spent = np.sum([self.worker("twins", keys, observed) for _ in range(count)], 0)
        return float(100 * (spent / without - 1))

    def observables(self) -> Rows:
        four = ["second_moment", "position", "histogram", "mean_rate"]
        figures = [self.added(ring("zrp", 800, streams=s), four, self.times(4)) for s in (2, 3)]
        name = "Per cent that four observables add to the ZRP's coarsening at `L` = 800"
        yield f"{name}: `streams` = 2, 3", listed(figures, 1), "5"
        times = np.linspace(0, 400**2, 201)[1:].tolist()
        scans = [ring("zrp", 400, times=times, streams=streams) for streams in (2, 3)]
        figures = [self.added(keys, ["profile", "current"], self.times(3)) for keys in scans]
        name = "Per cent that `profile` and `current` add, at 200 samples over `L^2` at `L` = 400"
        yield f"{name}: `streams` = 2, 3", listed(figures, 1), "10"

    def chain(self) -> Rows:
        ends = {"inflow_left": 0.3, "inflow_right": 0.3, "outflow_left": 0.5, "outflow_right": 0.5}
        figures = []
        for model in MODELS:
            keys = ring(model, 1000, 0.5, duration=DURATION[model] // 2, streams=2)
            scans = keys, keys | {"lattice": "chain"} | ends
            figures += [*self.ratios(7, *(partial(self.worker.ns, each) for each in scans))]
        name = "Time of an open chain over the ring's, with `streams = 2`: ZRP, PFSS"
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
        groups = {
            "ZRP, PFSS with `streams = 1`, then 2": [
                ring(model, 1000, 0.5, duration=DURATION[model] // 4, streams=streams)
                for streams, model in product((1, 2), MODELS)
            ],
            "`scalar`, `event`": [
                ring("pfss", 200, duration=time, engine=engine)
                for engine, time in (("scalar", 100), ("event", 200))
            ],
        }
        for name, scans in groups.items():
            figures = [
                self.ratios(7, partial(self.release.ns, keys), partial(self.worker.ns, keys))[0]
                for keys in scans
            ]
            yield f"Time over the last release's: {name}", listed(figures), "1.0"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"some of {', '.join(Bench.ROWS)}; by default all")
    parser.add_argument("--release", default=LAST_RELEASE, help="the git revision to compare with")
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
