"""The lanes of stream version 3 share every random number, yet stay nearly independent."""

import numpy as np
import pytest
from scipy import stats

from mpiapp import simulate


def chance_of_so_much_scatter(values, pack_size, most):
    """How likely the packs' means would scatter as they do, if their variance were `most` times
    that of independent trajectories."""
    means = values.reshape(-1, pack_size).mean(axis=1)
    ratio = pack_size * means.var(ddof=1) / values.var()
    return stats.chi2.sf((len(means) - 1) * ratio / most, len(means) - 1)


@pytest.mark.parametrize("model", ["zrp", "pfss"])
@pytest.mark.slow
def test_passage_times_are_nearly_independent(model):
    keys = {"sites": 40, "density": 1, "p_left": 1, "streams": 3, "curves": False}
    times = simulate(model=model, **keys, trajectories=128 * 150).first_passage[:, -1]
    assert chance_of_so_much_scatter(times, 128, most=1.3) > 1e-4
    twice_each = np.repeat(times[::2], 2)
    assert chance_of_so_much_scatter(twice_each, 128, most=1.3) < 1e-4


def test_lanes_do_not_merge_even_if_all_occupied_sites_have_one_rate():
    def different_configurations(streams):
        keys = {"model": "zrp", "b": 0, "sites": 50, "density": 1, "p_left": 1, "times": [1e4]}
        ends = simulate(**keys, trajectories=32, snapshots=32, streams=streams).snapshots[:, -1]
        return len(np.unique(np.sort(ends), axis=0))

    assert different_configurations(3) > 24
    with pytest.warns(UserWarning, match="scalar"):
        assert different_configurations(1) == 1
