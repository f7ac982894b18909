"""Nothing physical depends on the basis, the order of the blocks or the energy unit, also for a truncated bath."""

from functools import cache

import numpy as np
import pytest
from scipy.linalg import block_diag

from models import paper_model, random_model
from support import acausality, as_problem, distance, in_unit, join, random_unitary, rotated, rough, small_model
from triqs_vared import solve

pytestmark = [rough, pytest.mark.filterwarnings("error:Casting complex")]

MODELS = {
    "one orbital": random_model(21, n_levels=5, beta=20.0),
    "half filled": paper_model(0.0, V=0.3, beta=20.0),
    "spin mixing": small_model("complex spin mixing", n_levels=2),
    "two orbitals": small_model("two orbitals", n_levels=3),
    "off-diagonal": small_model("off-diagonal", n_levels=2),
}
# The causal fit of Σ, and that of the pole model, stop within their accuracy of the optimum.
TOLERANCE = {"poles": 1e-5, "g0": 2e-5}


@cache
def original(name, form):
    return solve(as_problem(MODELS[name], form), n_bath=1)


def assert_same(result, name, form, unitary=None, unit=1.0, state=True):
    expected, tolerance = original(name, form), TOLERANCE[form]
    u = np.eye(sum(size for _, size in expected.problem.gf_struct)) if unitary is None else unitary
    assert result.corrected and acausality(result.Sigma_iw) < 1e-10 * unit
    assert np.abs(join(result.G_iw) * unit - u @ join(expected.G_iw) @ u.conj().T).max() < tolerance
    if state:
        assert result.free_energy / unit == pytest.approx(expected.free_energy, abs=tolerance)
        assert np.abs(join(result.density) - u @ join(expected.density) @ u.conj().T).max() < 1e-4


@pytest.mark.parametrize(("unit", "form"), [(1000.0, "g0"), (1 / 27.211386, "poles")], ids=["meV", "Hartree"])
@pytest.mark.parametrize("name", ["one orbital", "half filled", "spin mixing"])
def test_energy_unit(name, unit, form):
    result = solve(as_problem(in_unit(MODELS[name], unit), form), n_bath=1)
    assert_same(result, name, form, unit=unit)
    assert result.error_estimate * unit == pytest.approx(original(name, form).error_estimate, rel=0.02)


@pytest.mark.parametrize(("complex_", "form"), [(True, "poles"), (False, "g0")])
@pytest.mark.parametrize("name", MODELS)
def test_rotation_that_mixes_orbitals_and_spins(name, complex_, form):
    n = sum(len(h) for h in MODELS[name]["h_loc0"].values())
    unitary = random_unitary(1, n, complex_)
    result = solve(as_problem(rotated(MODELS[name], unitary), form), n_bath=1)
    assert_same(result, name, form, unitary, state=n == 2 or complex_)


def test_different_rotations_of_the_two_spins():
    unitary = block_diag(random_unitary(2, 2, True), random_unitary(3, 2, False))
    result = solve(as_problem(rotated(MODELS["two orbitals"], unitary), "g0"), n_bath=1)
    assert_same(result, "two orbitals", "g0", unitary, state=False)


@pytest.mark.parametrize(("method", "form"), [("variational", "g0"), ("fit", "poles"), ("rhf", "poles"), ("uhf", "g0")])
def test_order_of_blocks(method, form):
    model = random_model(21, n_levels=4)
    model["h_loc0"]["dn"] += 0.2
    model["energies"]["dn"] *= 0.7
    turned = {key: dict(reversed(x.items())) if isinstance(x, dict) else x for key, x in model.items()}
    first, second = (solve(as_problem(m, form), n_bath=1, method=method) for m in (model, turned))
    assert list(second.G_iw) == ["dn", "up"]
    assert distance(first.G_iw, second.G_iw) < TOLERANCE[form]
    assert first.free_energy == pytest.approx(second.free_energy, abs=TOLERANCE[form])


def test_order_and_phases_of_bath_levels():
    model, rng = MODELS["off-diagonal"], np.random.default_rng(0)
    order, phases = rng.permutation(4), np.exp(1j * rng.normal(size=4))
    energies = {**model["energies"], "dn": model["energies"]["dn"][order]}
    couplings = {**model["couplings"], "dn": model["couplings"]["dn"][:, order] * phases}
    result = solve(as_problem({**model, "energies": energies, "couplings": couplings}), n_bath=1)
    assert_same(result, "off-diagonal", "poles", state=False)


@pytest.mark.parametrize("form", ["poles", "g0"])
@pytest.mark.parametrize(
    "options",
    [{}, {"correction": False}, {"dynamics": "variational"}, {"ansatz": "paper"}, {"method": "fit"}, {"method": "rhf"}],
    ids=str,
)
def test_spin_and_particle_hole_symmetry_are_kept(options, form):
    result = solve(as_problem(paper_model(0.0, beta=100.0), form), n_bath=1, **options)
    omega = np.linspace(-5, 5, 21)
    for quantity in (result.G_iw, result.density, result.G_w(omega, 0.1)):
        assert np.abs(quantity["up"] - quantity["dn"]).max() < 1e-12
    assert result.density["up"][0, 0] == pytest.approx(0.5, abs=1e-12)
    assert np.abs(result.Sigma_iw["up"].real - 2).max() < 1e-9
    for F in (result.G_w(omega, 0.1)["up"], result.Sigma_w(omega, 0.1)["up"] - 2):
        assert np.abs(F + F[::-1].conj()).max() < 1e-8
