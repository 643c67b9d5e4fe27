"""A Python function that has changed gives new numbers, and an unchanged one keeps its key."""

import argparse
import dataclasses
import functools
import hashlib
import logging
import os
import subprocess
import sys
import threading
import types
from collections import deque
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy import ptp
from scipy.interpolate import CubicSpline

import mpiapp
from mpiapp.analysis.series import series_of
from mpiapp.data.ensemble import Description, tables_of
from mpiapp.job.build.fingerprint import fingerprint
from mpiapp.job.build.stored import match_stored
from mpiapp.job.read import read_job

LARGE = {"model": "custom", "sites": 10, "particles": 3000, "density": None, "duration": 1}


def module_with(source):
    module = types.ModuleType("own_settings")
    exec(source, vars(module))
    return module


@dataclasses.dataclass(slots=True)
class Options:
    cut: float

    def count(self, m):
        return (m >= self.cut).sum(axis=1)


def counting(holder, read):
    return lambda m: (m >= read(holder)).sum(axis=1)


def through_attribute(holder):
    return lambda m: (m >= holder.cut).sum(axis=1)


def in_a_class_attribute(cut):
    class Counter:
        limit = cut

        def __call__(self, m):
            return (m >= self.limit).sum(axis=1)

    return Counter()


def from_another_module(cut):
    count = module_with(f"def count(m): return (m >= {cut}).sum(axis=1)").count
    return lambda m: count(m)


def cached(cut):
    limit = functools.cache(lambda: cut)
    return lambda m: (m >= limit()).sum(axis=1)


HIDDEN_CUTS = {
    "argparse": lambda cut: through_attribute(argparse.Namespace(cut=cut)),
    "module": lambda cut: through_attribute(module_with(f"cut = {cut}")),
    "class": lambda cut: through_attribute(type("Settings", (), {"cut": cut})),
    "slots": lambda cut: through_attribute(Options(cut)),
    "method": lambda cut: Options(cut).count,
    "passed on": lambda cut: counting(Options(cut), lambda options: options.cut),
    "vars": lambda cut: counting(argparse.Namespace(cut=cut), lambda args: vars(args)["cut"]),
    "beside a function": lambda cut: counting(
        argparse.Namespace(cut=cut, out=lambda: sys), lambda args: args.cut
    ),
    "pandas": lambda cut: counting(pd.Series({"cut": cut}), lambda row: row["cut"]),
    "scipy": lambda cut: counting(CubicSpline([0, 1], [cut, cut]), lambda spline: spline(0)),
    "deque": lambda cut: counting(deque([cut]), max),
    "objects": lambda cut: counting(np.array([cut], object), max),
    "vectorize": lambda cut: counting(np.vectorize(lambda _: cut), lambda limit: limit(0)),
    "class attribute": in_a_class_attribute,
    "another module": from_another_module,
    "cache": cached,
}


@pytest.fixture
def observed(one):
    return lambda function: one(sites=200, density=4, observables={"f": function})


@pytest.mark.parametrize("make", HIDDEN_CUTS.values(), ids=HIDDEN_CUTS)
def test_a_value_counts_wherever_an_observable_finds_it(observed, make):
    # No whole occupation lies between these cuts, so test configurations cannot tell them apart.
    first, again, other = (observed(make(cut)) for cut in (450.25, 450.25, 450.75))
    assert first.key == again.key != other.key
    assert not first.sampling.observables[0][1].unknown_input


def test_attributes_that_an_observable_does_not_read_do_not_count(observed):
    few, many = (argparse.Namespace(cut=450, trajectories=count) for count in (32, 64))
    assert observed(through_attribute(few)).key == observed(through_attribute(many)).key


def test_the_key_is_the_same_in_every_process():
    script = (
        "import argparse, logging; from mpiapp.job.build.function_inputs import inputs_of\n"
        "args, log = argparse.Namespace(names={'a', 'b', 'c'}), logging.getLogger('x')\n"
        "print(inputs_of(lambda m: log.debug(vars(args))).text)"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": n}
        )
        for n in "12"
    )
    assert first.strip()
    assert first == second


class Above:
    def __init__(self, cut):
        self.cut = cut

    def __call__(self, m):
        return (m >= self.cut).sum(axis=1)


WEIGHTS, LIMITS = np.arange(200.0), {"cut": 3}


@pytest.mark.parametrize(
    "function",
    [
        lambda m: np.sort(m, axis=1)[:, -2] * np.pi,
        lambda m: ptp(m, axis=1) + m @ WEIGHTS.T / WEIGHTS.sum(),
        lambda m: [max(row) > LIMITS.get("cut") for row in m],
        functools.partial(np.max, axis=1),
        Above(3),
        counting(logging.getLogger("quiet"), lambda log: log.debug("called") or 1),
        counting(threading.Event(), lambda event: event.is_set()),
    ],
)
def test_a_function_of_plain_data_keeps_its_released_key(observed, function):
    released = hashlib.sha256(ascii(fingerprint(function)).encode()).hexdigest()[:12]
    assert (
        observed(function).sampling.observables[0][1].definition.startswith(f"function {released}")
    )


def folder_with(*specs):
    """What `match_stored` sees of a folder that holds these ensembles."""
    return {s.key: (Description.of(s), tables_of(s).__getitem__) for s in specs}.get


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (lambda m: m[:, 0] > int(os.environ.get("CUT", 3)), "`environ`"),
        (lambda m: m[:, 0] > len(Path(__file__).read_text()), "`read_text`"),
        (counting(threading.Lock(), bool), "an object of type `lock`"),
        (counting(logging.getLogger("quiet"), bool), None),
    ],
)
def test_what_cannot_be_compared_is_named_when_results_are_reused(observed, function, named):
    spec = observed(function)
    assert match_stored([spec], folder_with())[1] == []
    warnings = match_stored([spec], folder_with(spec))[1]
    assert [named in each for each in warnings] == ([True] if named else [])


LATE_CHANGES = {
    "rate": lambda c: {"rate": lambda m: 1 + 5 / m + c * (m == 2500)},
    "p": lambda c: {"p": lambda m: 1 + c * (m == 2500), "K": 1},
    "K": lambda c: {"p": 1, "K": lambda x: 1 / (1 + x + c * (x == 2500))},
    "product": lambda c: {"rate": lambda m, n: m * (1 + c * (n == 17)), "particles": 40},
    "no longer a product": lambda c: {
        "rate": lambda m, n: m * (1 + n) + c * (m == 3 and n == 17),
        "particles": 40,
    },
    "pairs": lambda c: {"rate": lambda m, n: m + n - c * (m == 3 and n == 17), "particles": 40},
}


@pytest.mark.parametrize("keys", LATE_CHANGES.values(), ids=LATE_CHANGES)
def test_every_rate_that_a_run_uses_counts(one, keys):
    old, same, new = (one(**LARGE | keys(c), critical_density=1) for c in (0, 0, 0.5))
    assert (old.key, old.stream_key) == (new.key, new.stream_key), "as released"
    assert match_stored([same], folder_with(old)) == ([same], [])

    (moved,), warnings = match_stored([new], folder_with(old))
    assert (moved.key != old.key, moved.stream_key) == (True, old.stream_key)
    assert "computed anew" in warnings[0]
    both, warnings = match_stored([new, same], folder_with(old, moved))
    assert ([spec.key for spec in both], warnings) == ([moved.key, old.key], [])


@pytest.mark.parametrize("keys", LATE_CHANGES.values(), ids=LATE_CHANGES)
def test_rates_are_compared_between_sizes(one, keys):
    def ensemble(change, more):
        given = LARGE | keys(change) | {"critical_density": 1}
        spec = one(**given | {"particles": given["particles"] + more})
        return Description.of(spec).ensemble(0, 0, tables_of(spec))

    assert ensemble(0, 0).same_rates(ensemble(0, 10))
    assert not ensemble(0, 0).same_rates(ensemble(0.5, 10))


def test_one_job_keeps_both_functions():
    scans = [LARGE | LATE_CHANGES["rate"](c) | {"p_left": 1, "trajectories": 32} for c in (0, 1, 0)]
    job = read_job({"scan": [scan | {"critical_density": 1} for scan in scans]})
    assert len({spec.key for spec in job.ensembles}) == len(job.ensembles) == 2


def test_a_release_that_stored_no_table_of_pairs_is_resumed_with_a_warning(one):
    spec = one(**LARGE | LATE_CHANGES["pairs"](0))
    released = dataclasses.replace(Description.of(spec), has_rate_checksums=False)
    specs, warnings = match_stored([spec], {spec.key: (released, tables_of(spec).get)}.get)
    assert specs == [spec]
    assert "Cannot tell whether the function `rate` has changed" in warnings[0]


def test_a_run_gives_new_numbers_for_a_changed_observable(tmp_path):
    job = {"model": "zrp", "sites": 200, "density": 4, "p_left": 1, "trajectories": 32}
    job |= {"occupations": [500, 300] + [0] * 198, "times": [0.01]}
    args = argparse.Namespace()
    for args.cut, expected in ((450, 1), (550, 0)):
        observables = {"big": through_attribute(args)}
        results = mpiapp.run(job, tmp_path, observables=observables, analysis=False)
        assert (results[0].observables["big"] == expected).all()


def test_a_run_gives_new_numbers_for_a_changed_rate_and_keeps_the_old(tmp_path):
    job = LARGE | {"p_left": 1, "trajectories": 32, "critical_density": 1, "duration": 50}

    def run(late):
        keys = {"rate": lambda m: 1 + 5 / m if m <= 2000 else late, "initial": "condensed"}
        return mpiapp.run(job | keys, tmp_path, analysis=False)[0]

    old = run(1)
    lost = 3000 - old.final_mass.mean()
    new = run(5)
    assert 3000 - new.final_mass.mean() > 3 * lost
    assert run(1).key == old.key != new.key
    assert len(series_of(mpiapp.load(tmp_path, everything=True))) == 2
