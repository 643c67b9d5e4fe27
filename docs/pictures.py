"""Draw the pictures in docs/pictures/: ``python docs/pictures.py [RUNS]``.

For the gallery, it runs or resumes each job of jobs/examples/ in the folder RUNS, and takes the
figure that the job's header names. The tutorial's pictures come from the tutorial's own code.
"""

import re
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image, ImageOps

import mpiapp
from mpiapp.analysis import fit_power_law

DOCS = Path(__file__).resolve().parent


def keep(figure: Path, name: str, scale: float = 1) -> None:
    """Save a figure with few colours, to keep the repository small."""
    image = Image.open(figure).convert("RGB")
    image = ImageOps.scale(image, scale, Image.Resampling.LANCZOS)
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(DOCS / "pictures" / name, optimize=True)


def gallery(runs: Path) -> None:
    for job in sorted((DOCS.parent / "jobs/examples").glob("*.toml")):
        [pattern] = re.findall(r"Look at (\S+\.png)", job.read_text("utf-8"))
        keep(min(mpiapp.run(job, runs / job.stem).path.glob(pattern)), f"{job.stem}.png", 0.55)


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
    with TemporaryDirectory() as folder:
        figure.savefig(path := Path(folder) / "figure.png", dpi=100)
        keep(path, "headline_error.png")


if __name__ == "__main__":
    gallery(Path(sys.argv[1] if sys.argv[1:] else "runs"))
    tutorial()
    headline_error()
