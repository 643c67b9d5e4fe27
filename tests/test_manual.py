"""The manual agrees with the code."""

import runpy
import tomllib

import pytest

from mpiapp import InputError
from mpiapp.job.read import read_job
from tests.examples import ROOT, SCHEMA

GOOD = {"model": "zrp", "sites": [40, 1e2], "rho": 1, "p_left": "3/4", "trajectories": 32}


def test_what_is_generated_is_current():
    generated = runpy.run_path(str(ROOT / "docs/generate.py"))["generated"]
    stale = [path.name for path, text in generated() if path.read_text("utf-8") != text]
    assert not stale, "run python docs/generate.py"


def test_the_schema_accepts_our_jobs():
    SCHEMA.check_schema(SCHEMA.schema)
    jobs = [tomllib.loads(path.read_text("utf-8")) for path in (ROOT / "jobs").rglob("*.toml")]
    assert jobs
    for job in (*jobs, {"scan": GOOD}):
        SCHEMA.validate(job)
    assert len(read_job({"scan": GOOD}).ensembles) == 2


@pytest.mark.parametrize(
    "job",
    [
        {"seed": 1},
        {"scan": []},
        {"scan": [GOOD], "seed": -1},
        {"scan": [GOOD], "sites": 40},
        {"scan": [{key: GOOD[key] for key in GOOD if key != "trajectories"}]},
        *(
            {"scan": [GOOD | wrong]}
            for wrong in (
                {"trajectorys": 32},
                {"model": "zpr"},
                {"model": ["zrp", "pfss"]},
                {"J": 1},
                {"sites": [40, 2]},
                {"sites": 40.5},
                {"rho": 0},
                {"p_left": [1, 1.5]},
                {"trajectories": [32, 64]},
                {"observables": ["entropy"]},
                {"thresholds": [20]},
                {"curves": 0},
            )
        ),
    ],
)
def test_the_schema_refuses_what_the_program_refuses(job):
    assert not SCHEMA.is_valid(job)
    with pytest.raises(InputError):
        read_job(job)
