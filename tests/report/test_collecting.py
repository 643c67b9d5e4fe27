"""The results page takes its studies one at a time, and adds larger rings to their series."""

import csv
import runpy
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

import mpiapp
from mpiapp.analysis import analyze
from mpiapp.report.sheets import as_csv
from mpiapp.report.tables import TABLES

SCRIPTS = Path(__file__).parents[2] / "analysis/paper_results"
with mock.patch.object(sys, "path", [str(SCRIPTS), *sys.path]):
    NAMES = runpy.run_path(str(SCRIPTS / "coarsening.py"))
read_coarsening, LARGER = NAMES["read_coarsening"], NAMES["LARGER"]


@pytest.fixture
def refusal(tmp_path):
    def call(**runs):
        (tmp_path / "runs").mkdir()
        for name, run in runs.items():
            (tmp_path / "runs" / name).symlink_to(run)
        command = [sys.executable, SCRIPTS, "runs", "--docs", "docs"]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
        assert done.returncode == 2
        return done.stderr

    return call


def test_a_study_is_kept_before_the_others_are_run(analysed, run, refusal, tmp_path):
    kept = tmp_path / "docs/results/coarsening_zrp"
    kept.mkdir(parents=True)
    (kept / "stale.png").touch()
    (kept / "notes.txt").touch()
    assert "still lacks coarsening_pfss, nucleation_zrp" in refusal(coarsening_zrp=run)
    assert (kept / "coarsening.csv").read_bytes() == (run / "tables/coarsening.csv").read_bytes()
    assert (kept / "notes.txt").exists()
    assert not (kept / "stale.png").exists()
    [cost] = csv.DictReader((kept / "cost.csv").read_text("utf-8").splitlines())
    assert (cost["ensembles"], cost["trajectories"]) == ("17", str(17 * 128))


def test_an_empty_folder_is_refused(refusal, tmp_path):
    assert "runs holds no runs" in refusal()
    assert not (tmp_path / "docs").exists()


def test_a_run_without_its_analysis_is_refused(tiny, refusal, tmp_path):
    assert "Run `mpiapp analyze" in refusal(coarsening_zrp=tiny)
    assert not (tmp_path / "docs").exists()


def test_an_unfinished_run_is_refused(unfinished, refusal, tmp_path):
    assert "coarsening_zrp did not finish" in refusal(coarsening_zrp=unfinished)
    assert not (tmp_path / "docs").exists()


@pytest.fixture
def part(run, tmp_path):
    """The tables of a study that ran only these rings of the driven ZRP."""

    def write(name, *sites):
        chosen = [
            e
            for e in mpiapp.load(run)
            if (e.model, e.p_left, e.density) == ("zrp", 1, 1) and e.sites in sites
        ]
        found = analyze(chosen)
        (tmp_path / name).mkdir()
        for table, sheet in TABLES.items():
            (tmp_path / name / f"{table}.csv").write_bytes(as_csv(sheet(found), False))
        return tmp_path / name

    return write


@pytest.mark.parametrize("small", [(40,), (40, 60), (40, 60, 90)])
def test_added_rings_give_the_passage_fit_of_one_whole_run(part, small):
    rings = (40, 60, 90, 135)
    [whole] = read_coarsening([part("whole", *rings)])
    [joined] = read_coarsening([part("small", *small), part(LARGER, *rings[len(small) :])])
    found, expected = (each.exponents["first_passage"] for each in (joined, whole))
    assert (found.sites, found.trajectories) == (rings, 4 * 128)
    assert [p.time for p in joined.at()] == [p.time for p in whole.at()]
    # The trajectories are the same; only the bootstrap's draws differ.
    pairs = [(found.headline, expected.headline), (found.plain, expected.plain)]
    for ours, theirs in pairs + [(joined.prefactor, whole.prefactor)] * (len(small) > 1):
        assert ours == pytest.approx(theirs, abs=0.2 * theirs.error)
    assert not any("wo sizes" in warning for warning in found.warnings)
    assert joined.exponents["largest_collapse"].sites == small


def test_a_ring_that_the_series_has_is_not_counted_twice(part):
    whole = part("whole", 40, 60, 90)
    assert read_coarsening([whole, part(LARGER, 90)]) == read_coarsening([whole])
