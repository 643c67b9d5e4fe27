"""Draw the pictures in docs/pictures/: ``python docs/pictures.py [RUNS [NAME ...]]``.

Each NAME is that of an example job, or of a function in `OTHERS`. Without names, all are drawn.
An example job is run or resumed in the folder RUNS, and its picture is the figure that the job's
header names. The tutorial's pictures come from the tutorial's own code.
"""

import re
import runpy
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageOps

import mpiapp
from mpiapp.analysis import fit_power_law

DOCS = Path(__file__).resolve().parent


def keep(figure: Path, name: str, scale: float = 1) -> None:
    """Save a figure with few colours, to keep the repository small."""
    image = Image.open(figure).convert("RGB")
    image = ImageOps.scale(image, scale, Image.Resampling.LANCZOS)
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(DOCS / "pictures" / name, optimize=True)


def keep_figure(figure: Figure, name: str) -> None:
    with TemporaryDirectory() as folder:
        figure.savefig(path := Path(folder) / name, dpi=100)
        keep(path, name)


def example(job: Path, runs: Path) -> None:
    [pattern] = re.findall(r"Look at (\S+\.png)", job.read_text("utf-8"))
    (folder := runs.resolve() / job.stem).mkdir(parents=True, exist_ok=True)
    if job.suffix == ".py":
        with chdir(folder):
            runpy.run_path(str(job))
    else:
        mpiapp.run(job, folder)
    keep(min(folder.glob(pattern)), f"{job.stem}.png", 0.55)


def tutorial() -> None:
    examples = re.findall(r"```python\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.S)
    with TemporaryDirectory() as folder, chdir(folder):
        exec("".join(example for example in examples if "savefig" in example), {})
        for figure in Path().glob("*.png"):
            keep(figure, figure.name)


def headline_error() -> None:
    """Explain the headline's error, on made-up times whose true exponent is 2."""
    sizes = 100 * 2.0 ** np.arange(5)
    times = 0.02 * sizes**2 * (1 + 150 / sizes) * np.random.default_rng(0).lognormal(0, 0.02, 5)
    fit = fit_power_law(sizes, means=times, errors=0.02 * times)
    figure = fit.plot()
    means, slopes = figure.axes
    means.set_ylabel("mean time")
    slopes.axhline(fit.plain.delta, linestyle="--", linewidth=1)
    slopes.text(6400, fit.plain.delta - 0.03, "plain fit", ha="right", va="top", color="C0")
    parts = f"{fit.statistical_error:.2f} (statistical) ± {fit.systematic_error:.2f} (systematic)"
    slopes.set_title(f"grey: the headline, {fit.delta:.2f} ± {parts}", size="medium")
    keep_figure(figure, "headline_error.png")


def pack_trial() -> None:
    """Show the trial that docs/pack-engine.md works through."""
    x, m = 0.4, np.arange(9)
    probability = np.r_[0, (1 + 5 / m[1:]) / 6]
    limit = m[probability > x].max()
    before = np.array([[2, 0, 5, 1, 40, 3, 0, 4], [0, 1, 0, 7, 2, 0, 0, 1]])
    hops = (before[0] >= 1) & (before[0] <= limit)
    after = before + np.outer([-1, 1], hops)
    colour, grey = "#f2b266", "0.88"

    figure = Figure(figsize=(8, 2.7), layout="constrained")
    axes = figure.subplot_mosaic("ab;ac", width_ratios=(2, 3))
    axes["a"].bar(m, probability, color=np.where(probability > x, colour, grey))
    axes["a"].axhline(x, color="black", linestyle="--", linewidth=1)
    axes["a"].text(8.4, x + 0.03, f"$x$ = {x}", ha="right")
    axes["a"].set(xlabel="occupation $m$", ylabel=r"$u(m)\,/\,u_\mathrm{max}$", xticks=m)
    axes["a"].spines[["top", "right"]].set_visible(False)
    for name, rows, title in (
        ("b", before, f"before: lanes with 1 to {limit} particles on site 7 will hop"),
        ("c", after, "after"),
    ):
        cells = axes[name]
        for (row, lane), value in np.ndenumerate(rows):
            cells.bar(lane, 0.9, 0.92, row - 0.45, color=colour if hops[lane] else grey)
            cells.text(lane, row, value, ha="center", va="center")
        cells.set(xticks=[], ylim=(1.5, -0.5), xlim=(-0.5, 7.5), frame_on=False)
        cells.set_yticks([0, 1], ["site 7", "site 6"])
        cells.set_title(title, size="medium", loc="left")
        cells.tick_params(length=0)
    axes["c"].set(xticks=range(8), xlabel="lane")
    keep_figure(figure, "pack_trial.png")


OTHERS = {draw.__name__: draw for draw in (tutorial, headline_error, pack_trial)}


if __name__ == "__main__":
    runs, *names = sys.argv[1:] or ["runs"]
    files = (DOCS.parent / "jobs/examples").iterdir()
    jobs = {job.stem: job for job in files if job.suffix in (".toml", ".py")}
    for name in names or [*sorted(jobs), *OTHERS]:
        if name in OTHERS:
            OTHERS[name]()
        else:
            example(jobs[name], Path(runs))
