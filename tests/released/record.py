"""Stores what a release offers: ``python tests/released/record.py FOLDER``, with it on the path.

The result stands for what users hold, so it is never made again. A new format gets a new folder.
"""

import inspect
import json
import os
import pickle
import shutil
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
OBSERVED = {"observables": '["second_moment", "histogram"]', "site_means": '{ empty = "m == 0" }'}
PASSAGES = {"sites": 16, "trajectories": 64, "curves": "false"}
STAR = str([[0, site] for site in range(1, 16)])
SCANS = [
    scan(**SMALL, **OBSERVED, p_left=0.75, streams=2, thresholds="{ big = 4 }"),
    scan(**SMALL, model='"pfss"', p_left=0.5, streams=2, droplet_floor=2),
    scan(**SMALL, lattice='"square"', site_rates='"1 + i / L"', observables='["mean_rate"]'),
    scan(**SMALL, p_left=0.5, edges=STAR, engine='"event"', duration=2000),
    scan(**SMALL, model='"inclusion"', d='"1 / L"', p_left=0.5, lattice='"complete"', duration=50),
    scan(**PASSAGES, p_left=0.5),
    scan(**PASSAGES, model='"pfss"', engine='"event"'),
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
    for path in ("mpiapp.analysis.estimate", "mpiapp.analysis.study"):
        module = import_module(path)
        own = (v for v in vars(module).values() if getattr(v, "__module__", "") == module.__name__)
        found |= {f"{path}.{value.__name__}": value for value in own}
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
    job = write_job(Path(), "".join(SCANS), "lattices.toml")
    run(job, Path("lattices"))
    for text in SCANS:  # Each leaves one batch finished, and one in the middle of its run.
        run_partly(write_job(Path(), text), Path("lattices_half"), batches=1)
    run_partly(job, Path("lattices_half"), batches=0)
    Path("job.toml").unlink()


def store_pickles():
    keys = {"model": "pfss", "density": 1, "trajectories": 128, "samples_per_decade": 2}
    keys |= {"streams": 2, "thresholds": {"big": 4}, "observables": ["second_moment"]}
    ensembles = [mpiapp.simulate(sites=L, p_left=p, **keys) for L in (12, 24) for p in (0.75, 1)]
    loaded = mpiapp.load(Path("lattices_half"))
    things = {"simulated": ensembles, "study": analysis.analyze(ensembles), "loaded": loaded}

    class Portable(pickle.Pickler):
        def reducer_override(self, value):
            return (Path, (os.path.relpath(value),)) if isinstance(value, Path) else NotImplemented

    with Path("objects.pickle").open("wb") as file:
        Portable(file).dump(things)


if __name__ == "__main__":
    jobs = Path(mpiapp.__file__).parents[1] / "jobs"
    os.chdir(sys.argv[1])
    for path in jobs.rglob("*.edges"):
        shutil.copy(path, path.name)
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
