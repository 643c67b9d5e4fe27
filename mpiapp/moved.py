"""Modules that moved after a release still import by their old paths, as pickles need."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "analysis.bootstrap": "analysis.stats.bootstrap",
    "analysis.coarsening": "analysis.topics.coarsening",
    "analysis.comparisons": "analysis.topics.comparisons",
    "analysis.corrections": "analysis.stats.corrections",
    "analysis.crossings": "analysis.stats.crossings",
    "analysis.estimate": "analysis.stats.estimate",
    "analysis.growth": "analysis.topics.growth",
    "analysis.inputs": "analysis.stats.inputs",
    "analysis.ladder": "analysis.topics.ladder",
    "analysis.maxima": "analysis.stats.maxima",
    "analysis.measured": "analysis.stats.pack_sums",
    "analysis.nucleation": "analysis.topics.nucleation",
    "analysis.observables": "analysis.topics.observables",
    "analysis.pack_sums": "analysis.stats.pack_sums",
    "analysis.passage": "analysis.topics.passage",
    "analysis.peaks": "analysis.stats.peaks",
    "analysis.power_law": "analysis.stats.power_law",
    "analysis.reading": "analysis.reduce",
    "analysis.scaling": "analysis.stats.scaling",
    "analysis.shape": "analysis.topics.shape",
    "assemble": "data.ensemble",
    "cluster.display": "terminal",
    "engine.cpu": "engine.simd.cpu",
    "engine.deck": "engine.pack.permutation",
    "engine.dispatch": "engine.interface",
    "engine.droplets": "engine.recorders.droplets",
    "engine.edge_pack": "engine.pack.version2",
    "engine.lookup": "engine.simd.lookup",
    "engine.overloads": "engine.interface",
    "engine.passages": "engine.recorders.passages",
    "engine.recorder": "engine.recorders.curves",
    "engine.route": "engine.pack.blocks",
    "engine.rules": "engine.pack.bounds",
    "engine.shape": "physics.droplets",
    "engine.stepper": "engine.interface",
    "engine.target": "engine.simd.cpu",
    "engine.vector": "engine.simd.vector",
    "ensemble": "data.ensemble",
    "job.clock": "data.clock",
    "job.cost": "job.planning.cost",
    "job.curves": "job.build.rate_tables",
    "job.edges": "job.parse.edges",
    "job.engines": "job.planning.engines",
    "job.fingerprint": "job.build.fingerprint",
    "job.formula": "job.parse.formula",
    "job.grammar": "job.parse.grammar",
    "job.layouts": "job.build.layouts",
    "job.limits": "job.parse.limits",
    "job.log_arithmetic": "job.parse.log_arithmetic",
    "job.models": "job.build.models",
    "job.observables": "job.build.observables",
    "job.pace": "job.planning.run_length",
    "job.rate_tables": "job.build.rate_tables",
    "job.run_length": "job.planning.run_length",
    "job.sampling": "job.build.sampling",
    "job.savings": "job.planning.savings",
    "job.scan": "job.build.scan",
    "job.site_values": "job.parse.site_values",
    "job.slips": "job.parse.mistakes",
    "job.spec": "data.spec",
    "job.speeds": "job.planning.cost",
    "job.text": "job.parse.toml_file",
    "job.toml_file": "job.parse.toml_file",
    "job.user_files": "job.parse.user_files",
    "job.values": "job.parse.values",
    "job.wide": "job.parse.log_arithmetic",
    "job.wording": "job.parse.messages",
    "physics.stationary.dice": "physics.stationary.random",
    "physics.surface": "physics.rate_factors",
    "physics.tunable": "physics.builtin",
    "record": "data.datasets",
    "report.figures.chart": "analysis.display.chart",
    "report.figures.families": "analysis.display.families",
    "report.figures.keys": "analysis.display.layers",
    "report.figures.layers": "analysis.display.layers",
    "report.figures.lettering": "report.figures.marks",
    "report.published": "analysis.published",
    "report.text": "analysis.display.text",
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
