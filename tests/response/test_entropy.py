"""The entropy, against closed forms, brute force and the change of the free energy."""

import numpy as np
import pytest
from scipy.special import expit

from brute_force import BruteForce
from models import random_model
from support import as_problem, hubbard, in_bands, rough
from triqs_vared import solve


def of_chain(beta):
    """One more site on a half-infinite chain of half bandwidth 1, for both spins."""

    def mixing(omega):
        x = beta * np.abs(omega)
        return np.log1p(np.exp(-x)) + x * expit(-x)

    return 2 * mixing(np.cos(np.pi * (np.arange(4000) + 0.5) / 4000)).mean()


@pytest.mark.parametrize(
    ("U", "beta", "n_bath"), [(0.01, 40.0, None), (0.01, 40.0, 2), (0.0, 40.0, None), (0.0, 8.0, None)]
)
def test_without_interaction_it_is_that_of_the_continuum(U, beta, n_bath):
    """The pole model's own is 0.3 off, as the Matsubara frequencies do not tell where its lowest levels lie."""
    result = solve(in_bands(hubbard(U), 1, beta, -U / 2, {0: 0.25}), n_bath)
    assert result.entropy == pytest.approx(of_chain(beta), abs=0.01)
    found = result.observables()
    assert found.entropy == result.entropy and found.energy == pytest.approx(found.free_energy + found.entropy / beta)


def test_it_is_the_slope_of_the_free_energy():
    warm, middle, cold = (solve(in_bands(hubbard(2.0), 1, 1 / T, -0.7, {0: 0.25}), 5) for T in (0.075, 0.07, 0.065))
    assert middle.entropy == pytest.approx((cold.free_energy - warm.free_energy) / 0.01, abs=0.01)


@rough
@pytest.mark.parametrize("idle", [False, True])
def test_bath_of_levels_against_brute_force(idle):
    """An orbital without interaction is folded into Δ, and keeps its own entropy."""
    model = random_model(3, n_orbitals=2, n_levels=1, off_diagonal=True, beta=4.0)
    model = {**model, "h_int": hubbard(2.0)} if idle else model
    warm, cold = (BruteForce(**{**model, "beta": 1 / T}).free_energy for T in (0.251, 0.249))
    result = solve(as_problem(model), n_bath={"up": 1, "dn": 1})
    assert result.entropy == pytest.approx((cold - warm) / 0.002, abs=5e-3)
