"""The default solve chooses the bath sites, measures its error, and settles in a loop."""

import numpy as np
import pytest

from brute_force import BruteForce
from support import as_problem, distance, green_error, matsubara, semicircle, task_of
from triqs_vared import AccuracyWarning, ImpurityProblem, kanamori, load, slater, solve
from triqs_vared.driver import options
from triqs_vared.manybody.product.hartree_fock import restricted_densities
from triqs_vared.methods.variational.ansatz import restricted_state

U, J = 2.0, 0.2
PER_FULL_ORBITAL = 2 * U - 5 * J
"""The Hartree-Fock shift that a full orbital gives every other."""


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr(options, "MOST_SECONDS", 2.0)


def shell(levels, weights, beta=40.0, field=0.0, order=1):
    """Kanamori orbitals, each a block for either spin, with semicircular baths."""
    band = semicircle(matsubara(beta, 500), 1.0)
    names = [(f"{spin}_{i}", i, sign) for spin, sign in (("up", 1), ("dn", -1)) for i in range(len(levels))][::order]
    return ImpurityProblem.from_delta(
        beta=beta,
        Delta_iw={name: weights[i] * band for name, i, _ in names},
        h_loc0={name: levels[i] + sign * field for name, i, sign in names},
        h_int=kanamori(len(levels), U, J, off_diag=False),
    )


def test_full_orbitals_that_interact_change_nothing(small_budget):
    alone = solve(shell([-0.8], [0.2]))
    beside = solve(shell([-0.8 - 2 * PER_FULL_ORBITAL, -30.0, -31.0], [0.2, 0.02, 0.02]))
    assert np.abs(beside.G_iw["up_0"] - alone.G_iw["up_0"]).max() < 5e-3


def test_tiny_field_and_order_of_blocks_change_next_to_nothing():
    first, in_field, reordered = (
        solve(shell([-2.3, -2.9], [0.2, 0.1], **change)) for change in ({}, {"field": 1e-7}, {"order": -1})
    )
    for other in (in_field, reordered):
        assert distance(other.G_iw, first.G_iw) < first.error_estimate / 10


@pytest.mark.parametrize("seed", range(3))
def test_estimate_and_density_agree_with_the_exact_answer(seed):
    rng = np.random.default_rng(seed)
    values = {"h_loc0": rng.uniform(-1.5, -0.5, (1, 1)), "energies": np.linspace(-1, 1, 5) + rng.normal(0, 0.1, 5)}
    values["couplings"] = rng.uniform(0.15, 0.3, (1, 5))
    model = {"beta": 60.0, "h_int": kanamori(1, U, 0)} | {k: {"up": x, "dn": x} for k, x in values.items()}
    result, exact = solve(as_problem(model, n_iw=2000), n_bath=3, tolerance=0.02), BruteForce(**model)
    assert result.route == "fit" and 0.2 < result.error_estimate / green_error(result, exact) < 10
    assert distance(result.density, exact.density) < result.error_estimate


def test_loop_only_adds_sites_and_settles(small_budget):
    z, result, sites, changes = matsubara(30.0, 400), None, [], []
    G = {f"{spin}_{i}": semicircle(z)[:, None, None] for spin in ("up", "dn") for i in range(2)}
    for _ in range(10):
        G0 = {b: 1 / (z[:, None, None] + 0.9 - 0.5 * b.endswith("1") - g / 4) for b, g in G.items()}
        problem = ImpurityProblem.from_g0(beta=30.0, G0_iw=G0, h_int=kanamori(2, U, J, off_diag=False))
        result = solve(problem, start=result)
        sites.append(list(result.bath_sites.values()))
        changes.append(distance(result.G_iw, G))
        G = result.G_iw
    assert (np.diff(sites, axis=0) >= 0).all() and sites[-1] == sites[-5]
    assert (np.diff(np.log(changes[4:])) < -0.2).all()


def test_stored_result_starts_the_same_sites(tmp_path):
    first = solve(shell([-0.8 - PER_FULL_ORBITAL, -30.0], [0.2, 0.02], beta=10.0), tolerance=0.1)
    first.save(tmp_path / "first.h5")
    again = solve(first.problem, tolerance=0.1, start=load(tmp_path / "first.h5"))
    assert again.bath_sites == first.bath_sites and distance(again.G_iw, first.G_iw) < first.error_estimate


def test_budget_that_is_too_small_is_warned_about_with_the_remedy(monkeypatch):
    monkeypatch.setattr(options, "MOST_SECONDS", 0.03)
    with pytest.warns(AccuracyWarning, match=r"G may be wrong by about .*Set tolerance=\d"):
        solve(shell([-2.5, -2.5], [0.2, 0.2], beta=500.0))


@pytest.mark.parametrize("field", [1e-6, 1e-3])
def test_weak_field_does_not_order_the_guess_that_chooses_the_sites(field):
    """Hartree-Fock theory makes a full moment of any field here."""
    plain, split = (task_of(shell([-2.5, -2.45], [0.1, 0.03], field=h)).model for h in (0.0, field))
    first, second = (model.symmetry.to_user(restricted_densities(model)) for model in (plain, split))
    assert np.abs(first - second).max() < 1e-3
    ordered = restricted_state(split).density.diagonal().real
    assert abs(ordered[:2].sum() - ordered[2:].sum()) > 1


def test_start_with_a_range_of_charges_does_not_hold_the_next_solve_to_it():
    first = solve(shell([-0.5, -0.5], [0.05, 0.05], beta=20.0), loc_n_max=3)
    filled = shell([-5.2, -5.2], [0.05, 0.05], beta=20.0)
    result, afresh = solve(filled, start=first), solve(filled)
    assert sum(n.item() for n in afresh.density.values()) > 3.2
    assert distance(result.G_iw, afresh.G_iw) < 3 * max(result.error_estimate, afresh.error_estimate) < 0.05


def test_f_shell_in_a_weak_bath_follows_second_order_perturbation_theory():
    """One electron leaves to the empty half of the band, or is joined by one of 13 from the filled half."""
    beta, level, U, weight, one = 10.0, -2.0, 6.0, 0.004, np.eye(7)
    delta = dict.fromkeys(("up", "dn"), weight * semicircle(matsubara(beta, 300))[:, None, None] * one)
    local = {"h_loc0": dict.fromkeys(delta, level * one), "h_int": slater(3, U, 0.0)}
    result = solve(ImpurityProblem.from_delta(beta=beta, Delta_iw=delta, **local))
    x = np.linspace(-1, 1, 4001)
    empty = weight * 2 / np.pi * np.sqrt(1 - x**2) / (1 + np.exp(-beta * x)) * (x[1] - x[0])
    gained = 13 * empty @ (x + level + U) ** -2.0 - empty @ (x - level) ** -2.0
    assert sum(np.trace(n) for n in result.density.values()) - 1 == pytest.approx(gained, rel=0.15)
    z = 1j * result.omega_n
    atom = 1 / 14 / (z - level) + 13 / 14 / (z - level - U)
    assert np.abs(result.G_iw["up"] - atom[:, None, None] * one).max() < 0.005
