"""The density of G, and the expectation values that go with it."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from brute_force import annihilators
from support import as_problem, brute_force, distance, rough, small_model, state_of
from triqs_vared import solve
from triqs_vared.driver.results import from_bytes, to_bytes
from triqs_vared.model.operators import wick
from triqs_vared.results.density import cumulant_of
from triqs_vared.results.result import contents, occupations

pytestmark = rough


def plain_sum(result):
    """With the tail 1/iω + m/(iω)², whose sum is known."""
    beta, z, found = result.problem.beta, 1j * result.omega_n[:, None, None], {}
    for block, G in result.G_iw.items():
        _, one, m = result.G_moments[block]
        rest = (G - one / z - m / z**2).sum(axis=0) / beta
        found[block] = one / 2 - beta * m / 4 + rest + rest.conj().T
    return found


@pytest.mark.parametrize("kind", ["one orbital", "complex spin mixing"])
def test_density_is_that_of_G_and_needs_no_search(kind):
    model, exact = small_model(kind), brute_force(kind)
    long, short = (solve(as_problem(model, n_iw=n_iw), n_bath=1) for n_iw in (3000, 40))
    assert distance(long.density, plain_sum(long)) < 1e-8
    assert distance(short.density, long.density) < 1e-6
    assert distance(short.density, exact.density) < short.error_estimate
    energy = short.expectation(model["h_int"])
    assert energy == pytest.approx(exact.expectation(model["h_int"]), abs=0.01)
    assert contents(short)[1].known.state is None
    assert from_bytes(to_bytes(short)).expectation(model["h_int"]) == energy


def test_a_mesh_too_short_for_a_sum_gives_the_density_of_the_cluster():
    result = solve(as_problem(small_model("one orbital"), n_iw=2), n_bath=1)
    assert distance(result.density, occupations(result)) == 0


@pytest.mark.parametrize(
    ("beta", "options"), [(10.0, {"method": "fit"}), (10.0, {"dynamics": "fit"}), (np.inf, {})], ids=str
)
def test_other_results_give_the_variational_density(beta, options):
    result = solve(as_problem(small_model("one orbital", beta=beta)), n_bath=1, **options)
    assert result.density["up"][0, 0] == state_of(result).density[0, 0]


def test_cumulant_of_a_density_matrix():
    rng, c = np.random.default_rng(0), [x.toarray() for x in annihilators(4)]
    root, electrons = rng.normal(size=(16, 16, 2)) @ [1, 1j], np.array([s.bit_count() for s in range(16)])
    rho = root @ root.conj().T * (electrons[:, None] == electrons)
    rho /= np.trace(rho)
    pairs = np.einsum("lab,kbc->klac", c, c)
    expected = np.einsum("klab,bc,ijac->klij", pairs, rho, pairs) - wick(np.einsum("iab,bc,jac->ij", c, rho, c))
    assert cumulant_of(csr_array(rho)) == pytest.approx(expected, abs=1e-12)
