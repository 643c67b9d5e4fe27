"""Job files as people type them."""

import contextlib
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mpiapp import InputError
from mpiapp.job.parse import limits
from mpiapp.job.read import read_job

CLEAN = """\
seed = 7  # à la Gödel

[[scan]]
model = "zrp"
sites = [100, 200]
density = 1.5
p_left = 0.75
trajectories = 10000
duration = "2 * L**2 + 1"
thresholds = { const = 20, lin = "excess / 20" }
"""


def edit(*changes):
    text = CLEAN
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def test_a_clean_file(read):
    job = read(CLEAN)
    assert (job.name, job.text, job.seed) == ("job", CLEAN, 7)
    small, large = job.ensembles
    assert (small.system.sites, small.system.particles, small.system.p_left) == (100, 150, 0.75)
    assert (small.engine, small.seed, small.trajectories, small.density) == ("pack", 7, 10016, 1.5)
    assert (small.sampling.duration, large.sampling.duration) == (20001, 80001)
    assert dict(small.sampling.thresholds) == {"const": 20, "lin": pytest.approx(35 / 6)}


SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "notepad": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16-le without a mark": CLEAN.encode("utf-16-le"),
    "utf-16-be without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "latin-1": CLEAN.encode("latin-1"),
    "pasted": CLEAN.replace(" ", "\u00a0") + "\u200b",
}
TYPED = [
    ('"zrp"', '" ZRP"'),
    ('"zrp"', '"\uff5a\uff52\uff50"'),
    ("sites", "L", "density", "rho"),
    ("sites", "Sites", "p_left", "P-Left", "seed", "SEED", "[[scan]]", "[[Scan]]"),
    ("10000", "1e4"),
    ("10000", '"10^4"'),
    ("10000", "10_016"),
    ("[[scan]]", "[scan]"),
    ("[100, 200]", "[200, 1e2, 200.0]"),
    ("2 * L**2 + 1", "2*L^2+1"),
    ("2 * L**2 + 1", "1 + 2·L²"),
    ("0.75", '["3/4"]'),
    ('const = 20, lin = "excess / 20"', 'lin = "0.05 * excess", const = 20.0'),
    ("density", 'b = 5.0\ninitial = "Random"\nengine = "PACK"\nsnapshots = 0\ndensity'),
    ("density", "passage = [0.9, 0.8, 0.7, 0.6, 0.5]\nuntil_condensed = false\ndensity"),
]


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_how_a_file_was_saved_does_not_matter(read, content):
    assert read(content) == read(CLEAN)


@pytest.mark.parametrize("changes", TYPED, ids=lambda changes: changes[1])
def test_how_a_file_was_typed_does_not_matter(read, changes):
    typed, clean = read(edit(*changes)).ensembles, read(CLEAN).ensembles
    assert typed == clean
    assert [spec.key for spec in typed] == [spec.key for spec in clean]


def test_particles_for_density(read):
    by_count = read(edit("[100, 200]", "100", "density = 1.5", "M = 150"))
    assert by_count.ensembles == read(CLEAN).ensembles[:1]


def test_scans_of_one_ensemble_merge(read):
    again = edit("[100, 200]", "[200, 300]", "10000", "20000").partition("\n")[2]
    fewer = edit("10000", "64").partition("\n")[2]
    specs = read(CLEAN + again + fewer).ensembles
    found = [(spec.system.sites, spec.trajectories) for spec in specs]
    assert found == [(100, 10016), (200, 20000), (300, 20000)]


MISTAKES = [
    ("", r"is empty\. Write a line \[\[scan"),
    ("# soon\n", "is empty"),
    ("seed = 1", "has no scan"),
    ("scan = [1]", "has no scan"),
    (f"```toml\n{CLEAN}```", "line 1: .* Markdown"),
    (b"\x89HDF\r\n\x1a\n\0\0\0\1" * 9, "not a text file"),
    (CLEAN.encode("utf-16")[:-1], "not a text file"),
    (edit("const", '"größe"').encode("latin-1"), "line 10: .* Save the file as UTF-8"),
    ("a = " + "[" * 5000, "nested too deeply"),
    (edit("[[scan]]", "[[scans]]"), "Did you mean `scan`"),
    (edit("[[scan]]", ""), 'unknown key "model".* below a line that reads'),
    (CLEAN + "seed = 1", "scan 1: .* above the first"),
    (edit("seed = 7", "seed = -1"), "`seed` is -1"),
    (edit("seed = 7", "seed = 1.5"), "`seed` is 1.5"),
    (edit("trajectories", "trajectorys"), "scan 1: unknown key .* Did you mean `trajectories`"),
    (edit('"zrp"', '"zpr"'), "scan 1: `model`: .* Did you mean `zrp`"),
    (edit('"zrp"', "zrp"), "line 4: .* in quotes"),
    (edit('"zrp"', "“zrp”"), "line 4: .* straight quotes"),
    (edit("p_left = 0.75", ""), "`p_left` is missing. Give the probability"),
    (CLEAN + "J = 2", "scan 1: `J` belongs to the pfss model; zrp takes `b`"),
    (edit("1.5", "1,5"), "line 6: .* decimal point"),
    (edit("1.5", '"1,5"'), "`density`: .* decimal point"),
    (edit("0.75", "[0,75]"), "`p_left` is 75.* decimal point"),
    (edit("2 * L", "0,02 * L"), "`duration`: .* decimal point"),
    (edit("0.75", ".75"), "line 7: .* digit on each side"),
    (edit("1.5", "nan"), "`density`: NaN"),
    (edit("1.5", "inf"), "`density`: .* infinite"),
    (edit("1.5", "true"), "`density`: true is not a number"),
    (edit("0.75", "[0.5, 1.2]"), "`p_left` is 1.2, .* from 0 to 1"),
    (edit("[100, 200]", "[]"), "`sites`: the list is empty"),
    (edit("[100, 200]", "2"), "`sites` is 2, .* from 3"),
    (edit("[100, 200]", "100.5"), "not a whole number"),
    (edit("[100, 200]", "100, 200"), r"line 5: .* a list as \[1, 2\]"),
    (CLEAN + "M = 100", "both `density` and `particles`"),
    (CLEAN + "rho = 2", "`density` and `rho` are the same key"),
    (CLEAN + "density = 2", "line 11: .* each key once"),
    (edit("density = 1.5", ""), "neither `density` nor `particles`"),
    (edit("1.5", "0.2", "duration", "#"), "0.2 is below the critical density 0.333.* `duration`"),
    (edit("1.5", "0.2"), '`thresholds`: "lin": 0, .* excess = 0'),
    (edit("2 * L**2 + 1", "__import__('os').getcwd()"), "`duration`: .* not an arithmetic"),
    (edit("2 * L**2 + 1", "9**9**9**9"), "`duration`: .* too large"),
    (edit("2 * L**2 + 1", "L**9"), "would never finish. Shorten `duration`"),
    (edit("2 * L**2 + 1", "exces"), "Did you mean `excess`"),
    (edit("2 * L**2 + 1", "-L"), "`duration`: -100, .* positive"),
    (edit("const", '"a\\u001b[2J"'), r'"a\\x1b\[2J" cannot be a name'),
    (edit("const", "m0.5"), "holds a dot in quotes"),
    (edit("[100, 200]", "1e9"), "`sites` is 1000000000, .* limit of 10,000,000"),
    (edit("[100, 200]", "9" * 400), "`sites` is .* limit"),
    (edit("1.5", "1e307"), "limit of 10,000,000 particles"),
    (edit("10000", "1e12"), "`trajectories` .* limit"),
    (CLEAN + "samples_per_decade = 1e9", "`samples_per_decade` .* limit"),
    (edit("[100, 200]", "1e5") + "snapshots = 32", "`snapshots` .* GB"),
    (
        edit("[100, 200]", "1e6") + f"b = {[*range(3, 1000)]}\n"
        f"[[scan]]\nmodel='pfss'\nU={[*range(99)]}\nJ={[*range(99)]}\n"
        "L=9\nM=9\np_left=1\ntrajectories=1",
        "10,798 ensembles; the limit is 10,000",
    ),
]


@pytest.mark.parametrize(("content", "message"), MISTAKES, ids=[each[1] for each in MISTAKES])
def test_mistakes_are_named_before_anything_is_allocated(job_file, content, message):
    path = job_file(content)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"^{re.escape(str(path))}.*{message}"):
            read_job(path)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_a_job_in_another_folder_is_suggested(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "jobs/examples").mkdir(parents=True)
    (tmp_path / "jobs/examples/first.toml").touch()
    for typed in ("first.toml", "first", "jobs/first.toml"):
        with pytest.raises(InputError, match=r"Did you mean jobs/examples/first\.toml\?"):
            read_job(Path(typed))


def test_what_is_not_a_job_file(tmp_path, job_file):
    for path in (tmp_path, tmp_path / "absent.toml"):
        with pytest.raises(InputError, match="cannot read it"):
            read_job(path)
    with pytest.raises(InputError, match="too large"):
        read_job(job_file("#" * (limits.FILE_BYTES + 1)))


@pytest.mark.parametrize(
    ("file", "name"), [("凝縮 b=5.toml", "凝縮 b=5"), ("v1.2.toml", "v1.2"), ("...toml", "job")]
)
def test_the_name_of_a_job(read, file, name):
    assert read(CLEAN, file).name == name


def test_a_threshold_name_stays_text(read):
    name = "<b>[red]$µ_1$ & 100% ../é"
    (spec, _) = read(edit("const", f'"{name}"')).ensembles
    assert spec.sampling.thresholds[0] == (name, 20)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, len(CLEAN)), st.integers(0, 3), st.text('0.,-e"[]{}=\n^L(é', max_size=3))
def test_a_slip_of_the_hand_is_never_a_crash(read, place, cut, typed):
    with contextlib.suppress(InputError):
        assert read(CLEAN[:place] + typed + CLEAN[place + cut :]).ensembles


def test_reading_imports_nothing_slow(job_file):
    code = (
        "import sys, mpiapp.job.planning.cost, mpiapp.job.read as r; r.read_job(sys.argv[1]);"
        "print({'numba', 'scipy', 'mpi4py', 'h5py'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, job_file(CLEAN)]
    assert subprocess.check_output(command, text=True).strip() == "set()"


SCAN = {"model": "zrp", "sites": 100, "density": 1, "p_left": 1, "trajectories": 32}


def test_streams_at_the_top_is_the_default_of_every_scan(read):
    assert read(f"streams = 2\n{CLEAN}").ensembles == read(f"{CLEAN}streams = 2").ensembles
    scans = [SCAN, SCAN | {"Streams": 1}, SCAN | {"b": 4, "streams": None}]
    assert [spec.streams for spec in read_job({"streams": 2, "scan": scans}).ensembles] == [2, 1, 2]
    assert read_job(SCAN | {"streams": 2}).ensembles[0].streams == 2


def test_a_correction_belongs_to_the_job_and_changes_no_ensemble(read):
    stated, plain = read(f'correction = "1/2"\n{CLEAN}'), read(CLEAN)
    assert (stated.correction, plain.correction) == (0.5, None)
    assert stated.ensembles == plain.ensembles
    custom = SCAN | {"model": "custom", "rate": "1 + correction / m", "correction": 1}
    assert read_job(custom | {"parameters": {"correction": 5}}).correction == 1


@pytest.mark.parametrize(
    "line", ["streams = 0", "streams = 9", "correction = 0", "correction = nan"]
)
def test_a_wrong_value_at_the_top_names_its_key(read, line):
    with pytest.raises(InputError, match=rf"job\.toml: `{line.split()[0]}`"):
        read(f"{line}\n{CLEAN}")
