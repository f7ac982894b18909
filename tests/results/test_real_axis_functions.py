"""Spectra of a truncated bath, and zero temperature."""

import numpy as np
import pytest

from brute_force import BruteForce
from models import SPINS, number, paper_model
from support import ENGINES, acausality, as_problem, distance, green_error, one_orbital, rough, small_model, state_of
from triqs_vared import solve
from triqs_vared.results.result import contents

pytestmark = rough


@pytest.mark.parametrize(
    "options",
    [{}, {"n_bath": 0}, {"dynamics": "variational"}, {"method": "fit"}, {"mixing": "bath"}, {"method": "uhf"}],
    ids=str,
)
@pytest.mark.parametrize("kind", ["one orbital", "complex spin mixing"])
def test_spectra_are_positive_and_normalized(kind, options):
    result = solve(as_problem(small_model(kind, n_levels=2)), **{"n_bath": 1, **options})
    omega = np.linspace(-8, 8, 401)
    assert acausality(result.Sigma_w(omega, 0.01)) < 1e-12
    for source in ("state", "dyson"):
        assert acausality(result.G_w(omega, 0.01, source=source)) < 0
        for G in result.G_w(0, 1e5, source=source).values():
            assert 1e5j * G[0] == pytest.approx(np.eye(len(G[0])), abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"method": "fit"}], ids=str)
@pytest.mark.parametrize("kind", ["one orbital", "complex spin mixing"])
def test_spectrum_of_the_state_holds_its_density(kind, options):
    result = solve(as_problem(small_model(kind, n_levels=2)), n_bath=1, **options)
    record, source = contents(result)
    for block, density in record.problem.structure.split(source.state().density).items():
        state = source.state_spectra(), source.state().rests
        parts = [
            np.tensordot(1 / (1 + np.exp(10 * s.energies)), s.residues, 1)
            + np.tensordot(1 / (1 + np.exp(10 * r.energies)), r.residues, 1)
            for s, r in zip(*state, strict=True)
        ]
        found = record.problem.structure.split(source.state().model.symmetry.to_user(parts))[block]
        assert found == pytest.approx(density, abs=1e-8)


@pytest.mark.parametrize("options", [{"correction": False}, {"dynamics": "variational"}, {"method": "uhf"}], ids=str)
@pytest.mark.parametrize("eps_b", [0.0, 0.3])
def test_uncorrected_functions_continue_to_the_matsubara_axis(eps_b, options):
    result = solve(as_problem(paper_model(eps_b, beta=30.0)), n_bath=1, **options)
    at = result.omega_n[2]
    assert distance(result.Sigma_w(0, at), {b: s[2:3] for b, s in result.Sigma_iw.items()}) < 1e-8
    assert distance(result.G_w(0, at, source="dyson"), {b: g[2:3] for b, g in result.G_iw.items()}) < 1e-8


def test_spectrum_of_a_cluster_beyond_dense_diagonalization():
    model = small_model("one orbital", n_levels=5, beta=200.0)
    omega = np.linspace(-5, 5, 101)
    assert distance(solve(as_problem(model)).G_w(omega, 0.05), BruteForce(**model).G(omega + 0.05j)) < 1e-5


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("model", "degeneracy"),
    [
        (one_orbital(-2.0, [-1.0, 1.0], [0.4, 0.4], 4.0, np.inf), 2),
        (one_orbital(0.0, [], [], 4.0, np.inf), 3),
        (one_orbital(-2.0, [-0.05], [0.6], 4.0, np.inf), 1),
    ],
    ids=["doublet", "level crossing", "singlet"],
)
def test_zero_temperature_averages_over_the_ground_states(model, degeneracy, engine):
    result, exact = solve(as_problem(model), engine=engine), BruteForce(**model)
    assert exact.entropy == pytest.approx(np.log(degeneracy))
    assert result.free_energy == pytest.approx(exact.free_energy, abs=1e-10)
    assert distance(result.density, exact.density) < 1e-10 and green_error(result, exact) < 1e-8
    double = number(*((spin, 0) for spin in SPINS))
    assert result.expectation(double) == pytest.approx(exact.expectation(double), abs=1e-10)


@pytest.mark.parametrize("eps_b", [0.0, 0.3])
def test_variational_state_at_zero_temperature_is_the_limit_of_low_ones(eps_b):
    zero, cold = (solve(as_problem(paper_model(eps_b, beta=b)), n_bath=1, correction=False) for b in (np.inf, 1e6))
    assert zero.free_energy == pytest.approx(cold.free_energy, abs=3e-6)
    assert np.abs(state_of(zero).density - state_of(cold).density).max() < 1e-4
    with pytest.raises(ValueError, match="finite beta"):
        solve(zero.problem, n_bath=1, correction=True)
