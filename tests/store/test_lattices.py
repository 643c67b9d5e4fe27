"""Graphs, site rates and starts on their way through checkpoints, ranks and ``results.h5``."""

import h5py
import networkx as nx
import numpy as np
import pytest

import mpiapp
from mpiapp.commands.plan import plan
from tests.cluster.processes import MPIAPP, call, mpiexec
from tests.store import runs

FILES = {"edges": "a b\na c\nb c\nc d\n", "site_rates": "1 1 2 0.5\n", "occupations": "9 0 3 0\n"}
CHANGED = {"edges": "a b\nb c\nc d\n", "site_rates": "1 1 2 0.6\n", "occupations": "0 9 3 0\n"}
JOB = """
[[scan]]
model = "zrp"
edges = "edges.txt"
site_rates = "site_rates.txt"
occupations = "occupations.txt"
trajectories = 96
duration = 2000

[[scan]]
model = "inclusion"
d = "1 / L"
lattice = ["complete", "square"]
sites = 16
density = 1
p_left = 0.75
trajectories = 64
duration = 300
"""


@pytest.fixture
def job(tmp_path):
    (folder := tmp_path / "jobs").mkdir()
    for key, text in FILES.items():
        (folder / f"{key}.txt").write_text(text)
    return runs.write_job(folder, JOB)


def test_a_run_resumes_and_keeps_what_its_files_held(job, tmp_path):
    out = runs.run_partly(job, tmp_path / "out", batches=4)
    assert any(resumed for *_, resumed in runs.started_batches(job, out))
    runs.assert_holds(out, job)

    graph, complete, square = mpiapp.load(out)
    assert [each.lattice for each in (graph, complete, square)] == ["graph", "complete", "square"]
    assert (complete.edges, complete.site_rates, complete.formulas) == (None, None, {"d": "1 / L"})
    with h5py.File(out / "results.h5") as file:
        group = file["ensembles"][graph.key]
        assert group.attrs["lattice"] == b"graph"
        assert group["edges"][...].tolist() == [[0, 1], [0, 2], [1, 2], [2, 3]]
        assert group["site_rates"][...].tolist() == [1, 1, 2, 0.5]
        assert group["occupations"][...].tolist() == [9, 0, 3, 0]


@pytest.mark.parametrize("key", FILES)
def test_a_file_that_changed_under_a_run_is_named_and_nothing_is_lost(job, tmp_path, key):
    out, file = runs.run_partly(job, tmp_path / "out", batches=1), job.with_name(f"{key}.txt")
    before = runs.files(out)
    file.write_text(CHANGED[key])
    with pytest.raises(mpiapp.InputError, match=f"`{key}` file {key}.txt has changed"):
        runs.run(job, out)
    assert runs.files(out) == before

    file.write_text(f"# saved again\n{FILES[key]}".replace(" ", ";"), "utf-16")
    runs.assert_holds(runs.run(job, out), job)


def test_a_networkx_graph_gives_the_run_of_its_file(tmp_path, monkeypatch):
    keys = {"model": "zrp", "density": 2, "trajectories": 32, "duration": 10}
    monkeypatch.setenv("HOME", str(tmp_path))
    nx.write_edgelist(graph := nx.barabasi_albert_graph(12, 2, seed=1), tmp_path / "graph.txt")
    (stored,) = mpiapp.run(keys | {"edges": graph}, tmp_path / "out", analysis=False)
    runs.assert_same_ensemble(stored, mpiapp.simulate(edges="~/graph.txt", **keys))
    assert np.array_equal(stored.edges, sorted(map(sorted, graph.edges)))


def test_plan_shows_how_the_files_were_read(job, capsys):
    plan(job, 2)
    out = capsys.readouterr().out
    assert "graph of 4 edges with rates 0.5 to 2" in out
    assert "square 4x4" in out


@pytest.mark.mpi
@pytest.mark.slow
def test_ranks_resume_to_the_bits_of_one_process(job, tmp_path):
    out = runs.run_partly(job, tmp_path / "out", batches=1)
    done = call([*mpiexec(3), *MPIAPP, "run", job, "--out", out, "--no-analysis"], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert runs.stored(out) == runs.stored(runs.run(job, tmp_path / "alone"))


def test_new_labels_replace_the_stored_ones_without_computing_again(tmp_path):
    def job(labels, trajectories):
        graph = nx.path_graph(labels)
        return {
            "model": "zrp",
            "edges": graph,
            "density": 3,
            "duration": 2000,
            "trajectories": trajectories,
        }

    def run(labels, trajectories):
        return runs.started_batches(job(labels, trajectories), tmp_path)

    runs.run_partly(job("abcd", 64), tmp_path, batches=1)
    assert run("efgh", 64) == [(4, 1, True)]
    assert mpiapp.load(tmp_path)[0].labels == tuple("efgh")
    assert run("ijkl", 64) == []
    assert mpiapp.load(tmp_path)[0].labels == tuple("ijkl")
