from hypothesis import given
from hypothesis import strategies as st

from mpiapp.cluster.schedule import CHUNK_SECONDS, Schedule

ENSEMBLES = st.lists(st.tuples(st.sets(st.integers(0, 40)), st.floats(0, 30)), max_size=6)


def chunks(*arguments):
    return list(iter(Schedule(*arguments).take, None))


@given(ENSEMBLES, st.integers(1, 5000))
def test_every_batch_goes_out_once_longest_first_and_in_order(ensembles, ranks):
    missing, costs = [sorted(each) for each, _ in ensembles], [1e-3 + cost for _, cost in ensembles]
    runs = [run for chunk in chunks(missing, costs, ranks) for run in chunk.runs]
    handed = [(ensemble, batch) for ensemble, batches in runs for batch in batches]
    wanted = [(ensemble, batch) for ensemble, each in enumerate(missing) for batch in each]
    assert handed == sorted(wanted, key=lambda pair: (-costs[pair[0]], pair))


def test_tiny_batches_go_in_chunks_that_shrink_to_single_ones():
    found = chunks([range(10)] * 3000, [1e-3] * 3000, 4)
    assert len(found) < 200
    assert max(chunk.seconds for chunk in found) <= CHUNK_SECONDS + 1e-9
    assert found[0].ask_ahead
    assert [(chunk.seconds, chunk.ask_ahead) for chunk in found[-4:]] == [(1e-3, False)] * 4


def test_long_batches_go_singly_and_are_never_held_in_reserve():
    found = chunks([range(100)], [60.0], 2)
    assert [(chunk.seconds, chunk.ask_ahead) for chunk in found] == [(60.0, False)] * 100
