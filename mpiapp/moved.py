"""Modules that moved after a release still import by their old paths, as pickles need."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "assemble": "data.ensemble",
    "analysis.measured": "analysis.pack_sums",
    "analysis.reading": "analysis.reduce",
    "cluster.display": "terminal",
    "engine.dispatch": "engine.overloads",
    "engine.shape": "physics.droplets",
    "engine.stepper": "engine.overloads",
    "engine.target": "engine.cpu",
    "ensemble": "data.ensemble",
    "job.clock": "data.clock",
    "job.curves": "job.rate_tables",
    "job.pace": "job.run_length",
    "job.spec": "data.spec",
    "job.speeds": "job.cost",
    "job.text": "job.toml_file",
    "job.wide": "job.log_arithmetic",
    "physics.stationary.dice": "physics.stationary.random",
    "physics.tunable": "physics.builtin",
    "record": "data.datasets",
    "report.figures.keys": "report.figures.layers",
    "report.figures.lettering": "report.figures.marks",
    "simulation": "api",
    "store.description": "store.attempt",
    "store.holding": "store.batch_index",
    "store.versions": "store.files",
}


class Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        return ModuleSpec(name, self) if package == "mpiapp" and old in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        sys.modules[old] = import_module(f"mpiapp.{MOVED[old.partition('.')[2]]}")
