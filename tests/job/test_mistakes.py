"""Values that say something else than was meant, and values as Python programs hold them."""

import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mpiapp import InputError, simulate
from mpiapp.commands.plan import plan
from mpiapp.job.keys import Scan
from mpiapp.job.read import read_job
from tests.cluster.processes import MPIAPP, call, mpiexec

pytestmark = pytest.mark.filterwarnings("error")

KEYS = {"model": '"zrp"', "sites": 100, "density": 1, "p_left": 1, "trajectories": 32}


def job(*lines):
    given = {line.partition(" ")[0] for line in lines}
    top = [line for line in lines if line.startswith("seed ")]
    rest = [f"{key} = {value}" for key, value in KEYS.items() if key not in given]
    return "\n".join([*top, "[[scan]]", *rest, *(line for line in lines if line not in top)])


@pytest.mark.parametrize(
    ("typed", "read_as", "warning"),
    [
        ("sites = [800, 3,200]", "sites = [3, 200, 800]", "line 6: `sites`: 3,200 .* Write 3200"),
        ("sites = [800,3,200]", "sites = [3, 200, 800]", "Write 3200"),
        ("sites = [\n 800, # a\n 12,800,\n]", "sites = [12, 800]", "Write 12800"),
        ("sites = [3,200]", "sites = [3, 200]", "Write 3200"),
        ("density = [1,5, 2,5]", "density = [1, 2, 5]", r"Write 1\.5"),
        ("density = [1,5,2,5]", "density = [1, 2, 5]", r"Write 1\.5"),
        ("times = [10, 2,500]", "times = [2, 10, 500]", "Write 2500"),
        ('sites = "64-16"', "sites = 48", "scan 1: `sites`: .* gives 48.* in a list"),
        ('sites = "2^6 - 2^4"', "sites = 48", "gives 48"),
        ('p_left = "1-0.5"', "p_left = 0.5", "gives 0.5"),
        ('density = "8/4/2"', "density = 1", "gives 1"),
        ('duration = "1e3-1e2"', "duration = 900", "gives 900"),
        ('density = "4 - 1"', "density = 3", "gives 3"),
        ('duration = "L^3/2"', 'duration = "L^3 / 2"', r"divides by 2. Write \^\(3/2\)"),
        ('max_time = "1e6 * L**-1/3"', 'max_time = "1e6 * L**-1 / 3"', r"\^\(-1/3\)"),
        ("trajectories = 1.000", "trajectories = 1", "1.000 is read as 1, not as 1000"),
        ('trajectories = "1.000"', "trajectories = 1", "not as 1000"),
        ("sites = [800, 4.000]", "sites = [4, 800]", "not as 4000"),
        ("duration = 2.500", "duration = 2.5", "not as 2500"),
        ("thresholds = { a = 1.000 }", "thresholds = { a = 1 }", "not as 1000"),
        ('seed = "2026-12-23"', "seed = 1991", "gives 1991.* 20261223"),
        ('seed = "2^61 - 1"', f"seed = {2**61}", f"rounded to {2**61}"),
        ("[scan.thresholds]\nduration = 9", "thresholds = { duration = 9 }", "one of the `thres"),
    ],
)
def test_a_suspect_value_keeps_its_reading_and_is_named(read, typed, read_as, warning):
    with pytest.warns(UserWarning, match=warning) as caught:
        ensembles = read(job(typed)).ensembles
    assert len(caught) == 1
    assert ensembles == read(job(read_as)).ensembles


@pytest.mark.parametrize(
    "typed",
    [
        "sites = [50,100,200]",
        "sites = [800,400,200]",
        "sites = [400,100,200]",
        "sites = [50,100,\n200,400]",
        "sites = [16,256]",
        'sites = "2^5 - 1"',
        'sites = "1024 - 1"',
        "sites = 100 # not [800, 3,200], nor trajectories = 1.000",
        'p_left = ["1 - 1e-3", "1/2"]',
        "p_left = [0.5,0.75, 1]",
        "density = [1,2,4,8]",
        "density = 1.000",
        "times = [1.000, 2.154]",
        "times = [1,10,100]",
        'duration = "max(1,200) * L"',
        'duration = "L^2/2 + L^3/20 + L^(3/2)"',
    ],
)
def test_a_plain_value_raises_no_warning(job_file, typed):
    warnings = []
    read_job(job_file(job(typed)), warnings.append)
    assert warnings == []


@pytest.mark.parametrize(
    ("typed", "remedy"),
    [
        *(
            (f"sites = {each}", "no ranges: write out each value")
            for each in (
                *(
                    "16..64",
                    '"16..64"',
                    '"16-64"',
                    "16-64",
                    '"16\u201364"',
                    "16:64:16",
                    '"16 to 64"',
                ),
                *("range(16, 64, 16)", '"range(16, 64)"', "np.arange(16, 64)", "[16, 32, ..., 64]"),
                "{ start = 16, stop = 64, step = 16 }",
            )
        ),
        ('p_left = "0.5 - 1"', "no ranges"),
        ("seed = 007", "leading zeros"),
        ('seed = "007"', "leading zeros"),
        ("sites = [050, 100]", "leading zeros"),
        ("seed = 2026-12-23", "Join its digits"),
        ('seed = "2026-01-05"', "Join its digits"),
        ('seed = "2^63 - 1"', "plain digits"),
        ("seed = [1, 2]", "one whole number"),
        ('model = ["zrp", "pfss"]', r"takes one value.* \[\[scan\]\] of its own"),
        ('engine = ["pack", "event"]', "takes one value"),
        ("duration = [10, 20]", "takes one value"),
        ('walltime = "2h"', "--walltime 02:00:00"),
        ('max_time = "2h"', "physical.* --walltime"),
        ("max_time = 2h", "physical.* --walltime"),
        ("max_time = 02:00:00", "physical.* --walltime"),
        ('duration = "1h30m"', "physical.* --walltime"),
        ('duration = "2:00"', "physical.* --walltime"),
        ('max_walltime = "2h"', "--walltime"),
        ("max_runtime = 100", "physical.* --walltime"),
        ("max_steps = 100", "`duration`"),
        ('partition = "long"', "submit.sh"),
        ('duration = "1x10^6"', "2e6"),
        ('duration = "1d6"', "2e6"),
        ("passage = [50, 90]", "no per cent"),
        ("ranks = 4", "mpirun -n"),
        ("sweeps = 1000", "`duration`"),
        ("p_right = 0.2", "1 - p_left"),
        ("N = 100", "`sites` for the size"),
        ("sites = [800, 1,600]", "Write 1600"),
        ("sites = 1.600", "between its thousands"),
        ("trajectories = 1.000.000", "in one piece"),
        ("trajectories = 10k", "Write the number out"),
        ('sites = "[16, 32]"', "without quotes"),
        ("sites = [[16, 32]]", "one flat list"),
        ('p_left = "75 %"', "as a fraction"),
    ],
)
def test_a_refusal_gives_the_remedy_for_what_was_meant(read, typed, remedy):
    with pytest.raises(InputError, match=remedy):
        read(job(typed))


def test_l_on_a_square_lattice_counts_all_sites_and_says_so(read):
    square = job('lattice = "square"')
    with pytest.warns(UserWarning, match="`L` is the number of all sites. Write `side`"):
        assert read(square.replace("sites", "L")).ensembles == read(square).ensembles


def test_a_scanned_parameter_that_no_rate_uses(scan):
    with pytest.warns(UserWarning, match="`c` is scanned, but no rate uses it"):
        scan(model="custom", rate="1 + 5 / m", parameters={"c": [4, 5]})


def test_simulate_warns_at_the_line_that_called_it():
    keys = {"model": "zrp", "density": 1, "p_left": 1, "trajectories": 32, "duration": 0}
    with warnings.catch_warnings(record=True, action="always") as caught:
        simulate(sites="64-16", **keys)
    assert [each.filename for each in caught if "gives 48" in str(each.message)] == [__file__]


def test_plan_names_warnings_and_readable_costs(job_file, capsys):
    plan(job_file(job('sites = "64-16"')), 1)
    out, err = capsys.readouterr()
    assert "gives 48" in err
    assert "0.1 core-seconds" in out
    assert "e-0" not in out


@pytest.mark.mpi
def test_run_names_a_warning_once(job_file, tmp_path):
    path = job_file(job("trajectories = 1.000", "duration = 0"))
    done = call([*mpiexec(2), *MPIAPP, "run", path, "--no-analysis"], cwd=tmp_path)
    assert (done.returncode, done.stderr.count("not as 1000")) == (0, 1)


@pytest.mark.parametrize(
    ("key", "rounded", "exact"),
    [
        ("p_left", 1.0000000000000002, 1),
        ("p_left", 0.3 - 0.1 * 3, 0),
        ("passage", np.cumsum([0.001] * 1000)[-1], 1),
        ("critical_density", -1e-17, 0),
        ("times", [-1e-17, 1], [0, 1]),
        ("duration", -1e-17, 0),
        ("b", -1.0000000000000002, -1),
        ("sites", 63.99999999999999, 64),
        ("trajectories", 0.1 * 3 * 320, 96),
    ],
)
def test_a_rounding_error_is_no_reason_to_refuse(one, key, rounded, exact):
    assert one(**{"duration": 1, key: rounded}).key == one(**{"duration": 1, key: exact}).key


def test_a_value_in_range_is_never_rounded(one):
    assert one(p_left=0.9999999999999999).system.p_left < 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"p_left": 1.00000001}, "is 1.00000001, which"),
        ({"sites": 100.000001}, "100.000001 is not a whole"),
        ({"b": -1.0000001, "duration": 1}, "b = -1.0000001"),
        ({"density": 0.3332}, "0.3332 is below the critical density 0.3333"),
        ({"seed": 2**63}, str(2**63)),
        ({"sites": np.ones((2, 2))}, "one row or one column"),
        ({"sites": np.ma.array([10, 20], mask=[0, 1])}, "not a number"),
        ({"times": pd.to_timedelta([1, 2], "s")}, "times on the clock"),
        ({"sites": pd.Series([10, None], dtype="Int64")}, "not a number"),
    ],
)
def test_a_refusal_shows_what_is_wrong(scan, keys, message):
    with pytest.raises(InputError, match=message):
        scan(**keys)


@pytest.mark.parametrize(
    "hold",
    [
        np.array,
        lambda values: np.array(values, np.float32)[:, None],
        lambda values: pd.Series(values, index=[7, 3]),
        lambda values: pd.Series(values, dtype="Int64"),
        pd.Index,
        pd.DataFrame,
        xr.DataArray,
        lambda values: list(xr.DataArray(values)),
        lambda values: map(Decimal, values),
    ],
)
def test_lists_as_programs_hold_them(scan, hold):
    assert scan(sites=hold([30, 20]), times=hold([1, 2])) == scan(sites=[20, 30], times=[1, 2])


@pytest.mark.parametrize("hold", [np.array, xr.DataArray, lambda x: np.array(x)[()], pd.Series])
def test_single_values_as_programs_hold_them(one, hold):
    keys = {"model": "pfss", "seed": 2**60 + 1, "trajectories": 64, "duration": 2.5}
    keys |= {"until_condensed": True, "engine": "event", "max_time": "L**2", "rho_c": 0.25}
    assert one(**{key: hold(value) for key, value in keys.items()}).key == one(**keys).key


def test_a_pandas_row_names_thresholds(one):
    assert one(thresholds=pd.Series({"big": 20})) == one(thresholds={"big": 20})


def test_the_schema_describes_every_key():
    keys = Scan.model_json_schema()["properties"]
    assert all(key["description"].endswith(".") for key in keys.values())
    assert {"items": {"anyOf": [{"type": "number"}, {"type": "string"}]}, "type": "array"} in (
        keys["sites"]["anyOf"]
    )
