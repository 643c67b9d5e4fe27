"""A graph's labels are stored with its ensembles, and enter no key."""

import pytest

import mpiapp
from mpiapp.job.read import read_job

KEYS = {"model": "zrp", "particles": 6, "trajectories": 32, "duration": 1}


def path_through(labels):
    return KEYS | {"edges": [labels[:2], labels[1:]]}


def test_only_a_graph_has_labels():
    assert mpiapp.simulate(**KEYS, sites=3, p_left=1).labels is None
    (spec,) = read_job(path_through(("x", "y", "z"))).ensembles
    (other,) = read_job(path_through(("u", "v", "w"))).ensembles
    assert (spec.key, spec.stream_key) == (other.key, other.stream_key)


@pytest.mark.slow
def test_labels_are_stored_and_the_latest_job_renames_them(tmp_path):
    labels = ('a, "b"', "größe \N{SNOWMAN}", "hub #1")
    assert mpiapp.simulate(**path_through(labels)).labels == labels
    first = mpiapp.run(path_through(labels), tmp_path, analysis=False)
    assert first[0].labels == labels
    renamed = mpiapp.run(path_through(("x", "y", "z")), tmp_path, analysis=False)
    assert renamed[0].labels == ("x", "y", "z")
    assert renamed.core_seconds == pytest.approx(first.core_seconds), "nothing is recomputed"


def test_two_scans_that_differ_only_in_their_labels_are_pointed_out():
    with pytest.warns(UserWarning, match="differ only in their site labels"):
        job = read_job({"scan": [path_through(("x", "y", "z")), path_through(("u", "v", "w"))]})
    assert len(job.ensembles) == 1
