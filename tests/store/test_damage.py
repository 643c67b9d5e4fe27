"""A damaged piece is named and recomputed, and never copied on."""

import shutil

import h5py
import numpy as np
import pytest

from mpiapp import InputError, load
from mpiapp.errors import StorageError
from mpiapp.store import checkpoints, framing, writer
from tests.store import runs
from tests.store.runs import RICH, flip, run, run_partly, scan, started_batches, stored, write_job

REST = [(16, 1, True), (16, 2, False)]
"""What is left to do in the `half` folder."""


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    return write_job(tmp_path_factory.mktemp("job"), RICH)


@pytest.fixture(scope="module")
def expected(job):
    return stored(run(job, job.parent / "whole"))


@pytest.fixture
def half(job, tmp_path):
    return run_partly(job, tmp_path / "out", batches=4)


@pytest.fixture
def whole(job, expected, tmp_path):
    return shutil.copytree(job.parent / "whole", tmp_path / "out")


def flip_row(folder, ensemble, name, row):
    with h5py.File(folder / "results.h5") as file:
        dataset = file["ensembles"][ensemble.key][name]
        offset = dataset.id.get_offset() + row * dataset.nbytes // len(dataset)
    flip(folder / "results.h5", offset)


@pytest.mark.parametrize(
    ("offset", "place"),
    [(900, "in batch 1 of zrp b=5 L=24"), (-20, "at byte")],
    ids=["data", "head"],
)
def test_one_wrong_bit_in_a_journal_costs_one_batch(job, expected, half, capsys, offset, place):
    journal = next(half.glob("checkpoints/*.journal"))
    flip(journal, framing.scan(journal, verify=True)[1].offset + offset)
    assert started_batches(job, half) == [(24, 1, False), *REST]
    assert f"{journal} is damaged or cut short {place}" in capsys.readouterr().err
    assert stored(half) == expected


@pytest.mark.parametrize("keep", [0.0, 0.001, 0.5, 0.999])
@pytest.mark.parametrize("ending", ["journal", "state", "job"])
def test_a_truncated_file_is_not_trusted(job, expected, half, capsys, ending, keep):
    path = next(half.glob(f"checkpoints/*.{ending}"))
    path.write_bytes(path.read_bytes()[: int(keep * path.stat().st_size)])
    assert stored(run(job, half)) == expected
    assert path.name in capsys.readouterr().err


@pytest.mark.parametrize(("name", "row"), [("largest", 40), ("snapshots", 33), ("checksums", 1)])
def test_damage_in_the_results_is_refused_by_load_and_mended_by_run(
    job, expected, whole, capsys, name, row
):
    flip_row(whole, load(whole)[0], name, row)
    with pytest.raises(InputError, match=r"damaged in .* batch 1 of zrp b=5 L=16.*mpiapp run"):
        runs.assert_holds(whole, job)
    assert started_batches(job, whole) == [(16, 1, False)]
    assert "results.h5 is damaged in batch 1 of zrp b=5 L=16" in capsys.readouterr().err
    assert stored(whole) == expected
    assert list(runs.files(whole)) == ["results.h5"]


def test_a_damaged_table_is_rebuilt_without_computing(job, expected, whole):
    flip_row(whole, load(whole)[0], "time", 3)
    with pytest.raises(InputError, match="damaged in `time`"):
        runs.assert_holds(whole, job)
    assert started_batches(job, whole) == []
    assert stored(whole) == expected


@pytest.mark.slow
def test_no_wrong_bit_anywhere_in_the_results_changes_the_data(job, expected, whole):
    intact = (whole / "results.h5").read_bytes()
    # HDF5's own structures lie at the start, and are what varies from byte to byte.
    for offset in np.random.default_rng(1).integers(0, 16_000, 25):
        (whole / "results.h5").write_bytes(intact)
        flip(whole / "results.h5", offset)
        assert stored(run(job, whole)) == expected, offset


def test_an_unreadable_results_file_is_set_aside(job, expected, whole, capsys):
    cut = (whole / "results.h5").read_bytes()[:5000]
    (whole / "results.h5").write_bytes(cut)
    with pytest.raises(InputError, match=r"results\.h5 is damaged"):
        load(whole)
    assert stored(run(job, whole)) == expected
    assert "results.h5 is damaged" in capsys.readouterr().err
    assert (whole / "damaged-1.h5").read_bytes() == cut


def test_good_batches_behind_damage_in_a_dropped_ensemble_are_kept(job, whole, tmp_path):
    flip_row(whole, load(whole)[0], "largest", 40)
    run(write_job(tmp_path, scan(sites=10, trajectories=32)), whole)
    assert started_batches(job, whole) == [(16, 1, False)]
    runs.assert_holds(whole, job)


@pytest.mark.parametrize("always", [False, True])
def test_damage_during_the_run_is_found_before_the_final_write(
    job, expected, tmp_path, monkeypatch, always
):
    close = checkpoints.Saver.close

    def close_and_damage(saver):
        close(saver)
        if always or saver.journal.name.startswith("0001"):
            flip(saver.journal, 900)

    monkeypatch.setattr(checkpoints.Saver, "close", close_and_damage)
    if always:
        with pytest.raises(StorageError, match="keep coming back"):
            run(job, tmp_path)
    else:
        assert stored(run(job, tmp_path)) == expected


def test_a_write_that_is_silently_lost_never_replaces_the_old_file(whole, tmp_path, monkeypatch):
    before = (whole / "results.h5").read_bytes()
    monkeypatch.setattr(writer, "_put", lambda *arguments: None)
    with pytest.raises(StorageError, match="did not read back"):
        run(write_job(tmp_path, scan(sites=10)), whole)
    assert (whole / "results.h5").read_bytes() == before
    assert load(whole).finished
