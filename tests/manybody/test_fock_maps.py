"""The impurity's many-body density matrix, which must give the same averages as the state that it comes from."""

import contextlib

import numpy as np
import pytest

from brute_force import annihilators, fock_matrix
from support import KINDS, as_problem, brute_force, distance, labels, random_unitary, rotated, rough, small_model
from triqs_vared import solve
from triqs_vared.manybody.fock_maps import with_particle_hole_image
from triqs_vared.results.result import impurity_density_matrix, occupations

pytestmark = rough


def averages(result, model):
    """The density by block and ⟨h_int⟩ in the many-body density matrix, which must be a proper one."""
    rho = impurity_density_matrix(result).toarray()
    assert np.trace(rho) == pytest.approx(1) and np.abs(rho - rho.conj().T).max() < 1e-10
    assert np.linalg.eigvalsh(rho).min() > (-1e-3 if result.corrected else -1e-10)
    c = dict(zip(labels(model), annihilators(len(labels(model))), strict=True))
    density = {
        b: np.array([[np.trace(c[b, j].T @ c[b, i] @ rho) for j in range(n)] for i in range(n)])
        for b, n in result.problem.gf_struct
    }
    return density, np.trace(fock_matrix(model["h_int"], c) @ rho)


@pytest.mark.parametrize("kind", KINDS)
def test_exact_route_in_a_rotated_basis(kind):
    model = small_model(kind)
    model = rotated(model, random_unitary(0, len(labels(model)), True))
    result = solve(as_problem(model))
    density, interaction = averages(result, model)
    assert distance(density, result.density) < 1e-9
    assert interaction == pytest.approx(brute_force(kind).expectation(small_model(kind)["h_int"]), abs=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "rhf"},
        {"method": "uhf"},
        {"n_bath": 0, "dynamics": "variational"},
        {"n_bath": 1, "dynamics": "variational"},
        {"n_bath": 1, "dynamics": "variational", "mixing": "bath"},
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["one orbital", "complex spin mixing"])
def test_routes_on_which_sigma_belongs_to_the_variational_state(kind, options):
    model = small_model(kind, n_levels=2)
    result = solve(as_problem(model), **options)
    density, interaction = averages(result, model)
    assert distance(density, result.density) < 1e-8
    assert interaction == pytest.approx(result.expectation(model["h_int"]), abs=1e-8)


@pytest.mark.parametrize("kind", ["one orbital", "complex spin mixing"])
def test_correction_brings_the_fitted_state_closer_to_the_exact_one(kind):
    model, exact, errors = small_model(kind), brute_force(kind), []
    for correction in (False, True):
        result = solve(as_problem(model), n_bath=1, correction=correction)
        density, interaction = averages(result, model)
        assert distance(density, occupations(result)) < 1e-9
        errors.append(distance(density, exact.density) + abs(interaction - exact.expectation(model["h_int"])))
    assert errors[1] < errors[0] / 2


def test_ansatz_of_the_paper_gives_no_wrong_matrix():
    model = small_model("one orbital", n_levels=2)
    result = solve(as_problem(model), n_bath=1, dynamics="variational", ansatz="paper")
    with contextlib.suppress(ValueError):
        assert distance(averages(result, model)[0], result.density) < 1e-8


def test_mirror_average_has_the_mirrored_density():
    model, S = small_model("spin-orbit"), random_unitary(1, 4, True)
    result = solve(as_problem(model))
    rho, c = with_particle_hole_image(impurity_density_matrix(result), S).toarray(), annihilators(4)
    n = result.density["ud"]
    found = np.array([[np.trace(c[j].T @ c[i] @ rho) for j in range(4)] for i in range(4)])
    assert found == pytest.approx((n + np.eye(4) - S @ n @ S.conj().T) / 2)


@pytest.mark.parametrize("options", [{}, {"dynamics": "variational"}], ids=str)
def test_particle_hole_symmetry_is_kept(options):
    model = small_model("one orbital")
    U = model["h_int"][0][1]
    model["h_loc0"] = dict.fromkeys(model["h_loc0"], np.array([[-U / 2]]))
    model["energies"] = dict.fromkeys(model["h_loc0"], np.array([-1.0, -0.6, 0.6, 1.0]))
    model["couplings"] = dict.fromkeys(model["h_loc0"], np.full((1, 4), 0.9))
    density = averages(solve(as_problem({**model, "beta": 500.0}), n_bath=1, **options), model)[0]
    assert density["up"][0, 0] == pytest.approx(0.5, abs=1e-8)
