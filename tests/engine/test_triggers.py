"""A kernel with triggers gives the same passages as one that takes every passage check."""

from dataclasses import asdict

import numpy as np
import pytest

from mpiapp.api import run_batch
from mpiapp.engine.batch import Batch
from mpiapp.engine.pack import triggers
from tests.engine.cases import zrp

pytestmark = pytest.mark.slow

LEVELS = np.linspace(0.2, 0.9, 15).tolist()
CASES = {
    "levels below 128": {"sites": 24, "density": 4},
    "levels around 256": {"sites": 16, "density": 25},
    "levels far above 256": {"sites": 25, "density": 30, "lattice": "square"},
    "cut short": {"sites": 16, "density": 25, "max_time": 2345.6},
}


@pytest.mark.parametrize("keys", CASES.values(), ids=CASES)
def test_triggers_change_no_result(keys, monkeypatch):
    spec = zrp().spec(**keys, p_left=0.8, passage=LEVELS, streams=3, curves=False)
    assert Batch(spec, 0)._state.lanes.triggers is not None
    unbroken, batch = run_batch(spec, 0), Batch(spec, 0)
    while not batch.advance(work=5555):
        batch = Batch(spec, 0, batch.state())

    monkeypatch.setattr(triggers, "triggers_for", lambda lanes: None)
    assert Batch(spec, 0)._state.lanes.triggers is None
    checked = run_batch(spec, 0)
    assert np.isnan(checked.first_passage).any() == ("max_time" in keys)
    assert np.nanmax(checked.first_passage) * spec.system.u_max > 3000, "checks skip sweeps by then"
    for record in (unbroken, batch.record()):
        np.testing.assert_equal(asdict(record), asdict(checked))
