"""Stores what a release offers: ``python tests/released/record.py FOLDER``, with it on the path.

The result stands for what users hold, so it is never made again. A new format gets a new folder.
"""

import inspect
import json
import os
import pickle
import sys
from importlib import import_module
from pathlib import Path

import typer.main

import mpiapp
from mpiapp import analysis, cli
from mpiapp.job.keys import SPELLINGS
from mpiapp.job.read import read_job
from tests.store.runs import run, run_partly, scan, write_job

SMALL = {"sites": 16, "trajectories": 64, "snapshots": 1, "samples_per_decade": 2}
SCANS = [
    scan(**SMALL, p_left=0.75, thresholds="{ big = 4 }"),
    scan(**SMALL, model='"pfss"', p_left=0.5),
    scan(**SMALL, model='"pfss"', engine='"event"'),
    scan(**SMALL, engine='"scalar"'),
    scan(
        **SMALL,
        model='"custom"',
        rate='"i + n / m**sigma"',
        parameters="{ i = 1, n = 5, sigma = 1, lattice = 2, observables = 3, streams = 4 }",
        duration=2000,
    ),
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in parameters
    ]


def offered():
    """The public callables with their arguments and attributes, the commands, and the job keys."""
    modules = map(import_module, ("mpiapp", "mpiapp.analysis", "mpiapp.report", "mpiapp.store"))
    found = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    for module in map(import_module, ("mpiapp.analysis.estimate", "mpiapp.analysis.study")):
        own = (v for v in vars(module).values() if getattr(v, "__module__", "") == module.__name__)
        found |= {f"{module.__name__}.{value.__name__}": value for value in own}
    del found["mpiapp.InputError"]
    package = Path(mpiapp.__file__).parent
    paths = (path.relative_to(package.parent).with_suffix("") for path in package.rglob("*.py"))
    return {
        "signatures": {name: signature(value) for name, value in found.items()},
        "attributes": {
            name: sorted(each for each in dir(value) if not each.startswith("_"))
            for name, value in found.items()
            if inspect.isclass(value)
        },
        "modules": sorted(".".join(path.parts) for path in paths if path.name[0] != "_"),
        "commands": {
            name: [option for each in command.params for option in each.opts]
            for name, command in typer.main.get_command(cli.app).commands.items()
        },
        "job_keys": SPELLINGS,
    }


def store_runs():
    job = write_job(Path(), "".join(SCANS), "engines.toml")
    run(job, Path("engines"))
    for text in SCANS:  # Each leaves one batch finished, and one in the middle of its run.
        run_partly(write_job(Path(), text), Path("engines_half"), batches=1)
    run_partly(job, Path("engines_half"), batches=0)
    Path("job.toml").unlink()


def store_pickles():
    keys = {"model": "zrp", "density": 1, "p_left": 1, "trajectories": 128, "samples_per_decade": 2}
    ensembles = [mpiapp.simulate(sites=sites, **keys) for sites in (12, 16, 24)]
    loaded = mpiapp.load(Path("engines_half"))
    things = {"simulated": ensembles, "study": analysis.analyze(ensembles), "loaded": loaded}

    class Portable(pickle.Pickler):
        def reducer_override(self, value):
            return (Path, (os.path.relpath(value),)) if isinstance(value, Path) else NotImplemented

    with Path("objects.pickle").open("wb") as file:
        Portable(file).dump(things)


if __name__ == "__main__":
    jobs = Path(mpiapp.__file__).parents[1] / "jobs"
    os.chdir(sys.argv[1])
    store_runs()
    store_pickles()
    keys = {path.read_text(): read_job(path).ensembles for path in sorted(jobs.rglob("*.toml"))}

    keys = {
        "\n".join(filter(None, (line.split("#")[0].strip() for line in text.splitlines()))): (
            " ".join(spec.key for spec in specs)
        )
        for text, specs in keys.items()
    }
    facts = offered() | {"ensemble_keys": keys}
    Path("offered.json").write_text(json.dumps(facts, sort_keys=True) + "\n")
