"""Draws docs/pictures/: ``python docs/pictures.py [RUNS]``.

It runs or resumes each job of jobs/examples/ in the folder RUNS, and takes the figure that the
job's header names. The tutorial's pictures come from the tutorial's code.
"""

import re
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image, ImageOps

import mpiapp

DOCS = Path(__file__).resolve().parent


def keep(figure: Path, name: str, scale: float = 1) -> None:
    """Small, since the repository holds it."""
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


if __name__ == "__main__":
    gallery(Path(sys.argv[1] if sys.argv[1:] else "runs"))
    tutorial()
