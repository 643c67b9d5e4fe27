import numpy as np
import pytest

from mpiapp import terminal
from mpiapp.cluster import dispatch, driver, worker
from mpiapp.commands.status import status_facts
from mpiapp.store.progress import BatchProgress, Progress, open_share
from tests.store.runs import in_slices, run, run_partly, scan, write_job


def progress(*ensembles, **more):
    """Each ensemble is (wanted, estimate, finished, seconds, until_condensed)."""
    return Progress(*np.array(ensembles, float).T.copy(), **more)


def test_before_any_batch_the_estimates_count():
    fresh = progress((10, 60, 0, 0, 0), (100, 6, 0, 0, 0))
    assert fresh.fraction() == 0
    assert [fresh.seconds_left(4), fresh.seconds_left(1000)] == pytest.approx([300, 60])


def test_a_slow_machine_corrects_ensembles_that_have_not_begun():
    slow = progress((100, 60, 100, 18_000, 0), (100, 6, 0, 0, 0))
    assert slow.seconds_left(1) == pytest.approx(1800, rel=0.01)


@pytest.mark.parametrize("estimate", [10, 100, 1000])
def test_a_running_batch_outweighs_its_estimate(estimate):
    going = progress((2, estimate, 0, 0, 0), begun={(0, 0): BatchProgress(25, 0.25)})
    assert [going.fraction(), going.seconds_left(1)] == pytest.approx([0.125, 175], rel=0.01)


def test_the_longest_batch_sets_the_end():
    going = progress(
        (2, 100, 0, 0, 0), begun={(0, 0): BatchProgress(90, 0.9), (0, 1): BatchProgress(30, 0.3)}
    )
    assert going.seconds_left(2) == pytest.approx(70)


def test_a_batch_that_outlasts_its_estimate_is_not_shown_as_done():
    assert (open_share(5, 10), open_share(500, 10)) == (0.5, 0.8)
    late = progress((1, 1, 0, 0, 1), begun={(0, 0): BatchProgress(500, 0)})
    assert late.seconds_left(2) == pytest.approx(125, rel=0.01)


def test_finished_batches_tell_better_than_the_plan_when_one_will_condense():
    going = progress((11, 100, 10, 100, 1), begun={(0, 10): BatchProgress(5, 0.05)})
    assert going.seconds_left(1) == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize(("estimate", "cores"), [(10, 1), (4000, 0.25), (1e5, 0.5)])
def test_a_run_shows_the_time_that_it_has_left(tmp_path, monkeypatch, estimate, cores):
    """On clocks of the test's own: a unit of time costs a core-second, whatever was estimated."""
    job = write_job(tmp_path, scan(sites=[16, 24], duration=4000, trajectories=32))
    reached, shown, status = {}, [], dispatch.Dispatcher.status

    class Clocks:
        process_time = staticmethod(lambda: sum(reached.values()))
        monotonic = staticmethod(lambda: sum(reached.values()) / cores)

    monkeypatch.setattr(dispatch, "time", Clocks)
    monkeypatch.setattr(worker, "computing_seconds", Clocks.process_time)
    monkeypatch.setattr(driver, "batch_seconds", lambda spec, _: estimate)
    monkeypatch.setattr(terminal, "FIRST_LINE_SECONDS", 0)
    monkeypatch.setattr(terminal, "LAST_LINE_SECONDS", 0)

    def spy(work):
        progress = work.progress
        shown.append((Clocks.process_time(), progress.fraction(), progress.seconds_left(1)))
        return status(work)

    monkeypatch.setattr(dispatch.Dispatcher, "status", spy)
    with in_slices(2000, lambda batch: reached.update({batch: batch.time})):
        run(job, tmp_path / "out")
    later = [each for each in shown if each[0] > 200]
    assert len(later) > 100
    for done, fraction, left in later:
        assert [fraction, left * cores / 8000] == pytest.approx(
            [done / 8000, 1 - done / 8000], abs=0.03
        )


def test_a_checkpoint_knows_how_far_its_batch_is(tmp_path, monkeypatch):
    job = write_job(tmp_path, scan(sites=16, duration=1e5, trajectories=32))
    # The batch stops after a few slices, which seem to take far longer than all of it should.
    clock = iter(range(0, 10**6, 100))
    monkeypatch.setattr(worker, "computing_seconds", lambda: next(clock))
    facts = status_facts(run_partly(job, tmp_path / "out", batches=0))
    assert 0 < facts["fraction"] < 0.001


def test_the_shown_share_never_falls_when_an_estimate_is_revised(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "FIRST_LINE_SECONDS", 0)
    monkeypatch.setattr(terminal, "LAST_LINE_SECONDS", 0)
    with terminal.progress(terminal=False) as show:
        show(lambda: (0.4, "hopeful"))
        show(lambda: (0.1, "revised"))
    assert [line.split()[2] for line in capsys.readouterr().out.splitlines()] == ["40%", "40%"]
