import numpy as np
import pytest

from mpiapp import terminal
from mpiapp.store.progress import Progress


def progress(*ensembles):
    """Each ensemble is (wanted, estimate, finished, seconds, saved)."""
    return Progress(*np.array(ensembles, float).T.copy())


def test_before_any_batch_the_estimates_count():
    fresh = progress((10, 60, 0, 0, 0), (100, 6, 0, 0, 0))
    assert (fresh.fraction(), fresh.seconds_left(4), fresh.seconds_left(1000)) == (0, 300, 60)


def test_a_slow_machine_corrects_ensembles_that_have_not_begun():
    slow = progress((100, 60, 100, 18_000, 0), (100, 6, 0, 0, 0))
    assert slow.seconds_left(1) == pytest.approx(1800, rel=0.01)


def test_a_batch_that_outlasts_its_estimate_is_not_shown_as_done():
    late = progress((2, 1, 0, 0, 500))
    assert late.fraction(unsaved=100.0) < 0.96
    assert late.seconds_left(2) > 0


def test_the_shown_share_never_falls_when_an_estimate_is_revised(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "FIRST_LINE_SECONDS", 0)
    monkeypatch.setattr(terminal, "LAST_LINE_SECONDS", 0)
    with terminal.progress(terminal=False) as show:
        show(lambda: (0.4, "hopeful"))
        show(lambda: (0.1, "revised"))
    assert [line.split()[2] for line in capsys.readouterr().out.splitlines()] == ["40%", "40%"]
