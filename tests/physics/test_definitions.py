"""A lattice or a model that is added in one place is understood everywhere."""

from dataclasses import replace

import numpy as np
import pytest

import mpiapp
from mpiapp.errors import InputError
from mpiapp.job.planning import run_length
from mpiapp.job.planning.engines import choose_engine
from mpiapp.physics import builtin, stored
from mpiapp.physics.condensation import critical
from mpiapp.physics.lattice import KINDS, Lattice, graph, lattice_from_edges
from mpiapp.physics.model import Theory
from mpiapp.physics.product_form import NoProductForm, ProductForm
from mpiapp.physics.system import System


def star(sites):
    return [(0, leaf) for leaf in range(1, sites)]


@pytest.fixture
def added():
    """Adds a lattice for the length of one test."""
    before = set(KINDS)
    yield lambda edges_of: Lattice(lattice_from_edges(edges_of).__name__)
    for name in set(KINDS) - before:
        del KINDS[name]


@pytest.fixture(scope="module")
def ensemble():
    return mpiapp.simulate(model="zrp", sites=20, density=1, p_left=1, trajectories=32, duration=1)


def test_an_added_star_is_the_graph_with_the_same_edges(added):
    by_name, by_edges = (
        System(builtin.zrp(), 20, 40, 0.5, lattice=lattice)
        for lattice in (added(star), graph(star(20)))
    )
    m = np.arange(1, 50)
    leaf = np.cumprod(1 / 19 / (1 + 5 / m))
    assert m @ leaf / (1 + leaf.sum()) == pytest.approx(0.00896, abs=5e-6)
    assert critical(by_name).density == pytest.approx(m @ leaf / (1 + leaf.sum()), rel=1e-5)
    assert critical(by_name) == critical(by_edges)
    assert np.allclose(ProductForm.of(by_name).log_fugacities, [0] + 19 * [-np.log(19)])
    assert run_length.passage_time(by_name) == run_length.passage_time(by_edges)


def test_auto_sees_that_the_hub_of_an_added_star_slows_all_hops(added):
    def choice(lattice):
        return choose_engine(System(builtin.zrp(), 400, 400, 0.5, lattice=lattice), "auto", 2)

    assert choice(added(star)) == choice(graph(star(400))) == "event" != choice(Lattice())


def test_a_stored_ensemble_finds_the_degrees_of_an_added_lattice(added, ensemble):
    on_star = replace(ensemble, lattice=added(star).name, p_left=0.5)
    assert stored.unequal_degrees(on_star).tolist() == [19] + 19 * [1]
    assert np.allclose(stored.product_form_of(on_star).log_fugacities[1:], -np.log(19))
    assert stored.unequal_degrees(ensemble) is None


def test_an_ensemble_from_another_installation_gets_no_theory(ensemble):
    foreign = replace(ensemble, lattice="kagome", model="unheard")
    assert stored.theory_of(foreign) == Theory() != stored.theory_of(ensemble)
    assert stored.lattice_of(foreign).phrase == "a kagome lattice"
    with pytest.raises(NoProductForm, match="kagome"):
        stored.product_form_of(foreign)


@pytest.mark.parametrize("pairs", [[(0, 1)], [(0, 1), (1, 3)], [(0, 1), (1, 2), (2, 2)]])
def test_edges_that_miss_a_site_or_make_a_loop_are_refused(added, pairs):
    def faulty(sites):
        return pairs

    with pytest.raises(InputError, match="every site from 0 to 2"):
        added(faulty).links(3)


@pytest.mark.parametrize("name", ["ring", "square", "cubic"])
def test_a_shift_along_any_axis_of_the_shape_maps_neighbours_to_neighbours(name):
    lattice = Lattice(name)
    grid, to = np.arange(64).reshape(lattice.shape(64)), lattice.links(64).to.reshape(64, -1)
    for axis in range(lattice.axes):
        shift = np.roll(grid, 1, axis).ravel()
        assert np.array_equal(shift[to], to[shift])
