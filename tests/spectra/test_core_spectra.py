"""XAS, XPS and RIXS against the whole Fock space, closed forms and sum rules."""

import pickle
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from plain_core import PlainCore

from models import SPINS
from support import needs_triqs, random_unitary, rotated, semicircle
from triqs_vared import AccuracyWarning, CoreLevel, ImpurityProblem, kanamori, load, plot, slater, solve
from triqs_vared.methods.selected.spectra import steps

NIO = Path(__file__).parents[3] / "shared/cases/core/nio.h5"
OMEGA, LOSS = np.linspace(-12, 10, 221), np.linspace(-1, 6, 71)
LIGHT = np.array([1, 1j, 0.3]), np.array([0.2j, 1, -1])
INTEGRALS = {"spin_orbit": 2.0, "F0": 2.5, "G1": 1.2}


def places(l, block="shell"):
    return {(spin, m): (block, m + s * (2 * l + 1)) for s, spin in enumerate(SPINS) for m in range(2 * l + 1)}


NICKEL = CoreLevel(1, 11.6, (6.0, 6.8), (5.0, 2.8), map_operator_structure=places(2))


def shell_model(l, is_symmetric):
    """The symmetric one has sectors that stand for their images. The other is complex, and has no symmetry."""
    rng, n = np.random.default_rng(l), 4 * l + 2
    level, hops = -(1.0 + 2 * l) * np.eye(n), 0.6 * np.eye(n)[:, :: 2 * l + 1]
    if not is_symmetric:
        field = rng.normal(size=(n, n, 2)) @ [0.1, 0.1j]
        level, hops = level + field + field.conj().T, rng.normal(size=(n, 2, 2)) @ [0.3, 0.3j]
    h_int = slater(l, F=[2.0, 2.5][: l + 1], basis="cubic", map_operator_structure=places(l))
    arrays = {"h_loc0": level, "energies": np.full(2, -0.3), "couplings": hops}
    return {"beta": 25.0, "h_int": h_int, **{name: {"shell": own} for name, own in arrays.items()}}


def core_under(l, **changes):
    given = {"spin_orbit": INTEGRALS["spin_orbit"], "F": [INTEGRALS["F0"]], "G": [INTEGRALS["G1"]]}
    return CoreLevel(1 - l, **{**given, "basis": "cubic", "map_operator_structure": places(l), **changes})


@cache
def solved(l, is_symmetric):
    return solve(ImpurityProblem.from_poles(**shell_model(l, is_symmetric)))


@cache
def plain(l, is_symmetric):
    return PlainCore(**shell_model(l, is_symmetric), **INTEGRALS)


def share(found, exact):
    return np.abs(found - exact).sum() / np.abs(exact).sum()


@pytest.mark.parametrize("is_symmetric", [True, False])
@pytest.mark.parametrize("l", [0, 1])
def test_all_spectra_are_those_of_the_whole_fock_space(l, is_symmetric):
    result, exact, core = solved(l, is_symmetric), plain(l, is_symmetric), core_under(l)
    assert share(result.xas(core, OMEGA, 0.3, LIGHT[0]), exact.xas(OMEGA, 0.3, LIGHT[0])) < 5e-4
    assert share(result.xas(core, OMEGA, 0.3), sum(exact.xas(OMEGA, 0.3, own) for own in np.eye(3)) / 3) < 5e-4
    assert share(result.xps(core, OMEGA, 0.3), exact.xps(OMEGA, 0.3)) < 5e-4
    arguments = OMEGA[::6], LOSS, 0.3, 0.1, LIGHT  # more photons than share a basis
    assert share(result.rixs(core, *arguments), exact.rixs(*arguments)) < 1e-3


def test_a_far_finer_grid_has_the_same_spectrum():
    omega = np.linspace(-12, 10, 2001)
    assert share(solved(0, False).xps(core_under(0), omega, 0.3), plain(0, False).xps(omega, 0.3)) < 5e-4


def test_rixs_without_a_polarization_is_the_mean_over_directions():
    result, core, axes = solved(0, False), core_under(0), (OMEGA[::40], LOSS, 0.3, 0.1)
    each = np.array([[plain(0, False).rixs(*axes, (one, other)) for other in np.eye(3)] for one in np.eye(3)])
    assert share(result.rixs(core, *axes), each.mean(axis=(0, 1))) < 1e-3
    assert share(result.rixs(core, *axes, ([0, 1, 0], None)), each[1].mean(axis=0)) < 1e-3


def test_a_matrix_describes_any_basis_of_spin_orbitals():
    unitary, x, y = random_unitary(3, 6, True), np.array([1, 0, -1]) / 2**0.5, np.array([1j, 0, 1j]) / 2**0.5
    result = solve(ImpurityProblem.from_poles(**rotated(shell_model(1, False), unitary)))
    core = core_under(1, basis=unitary.conj() @ np.kron(np.eye(2), [x, y, [0, 1, 0]]), map_operator_structure=None)
    assert share(result.xas(core, OMEGA, 0.3, LIGHT[0]), plain(1, False).xas(OMEGA, 0.3, LIGHT[0])) < 5e-4


def test_orbitals_beside_the_shell_are_bath():
    model = shell_model(0, False)
    level, hops = model["h_loc0"]["shell"], model["couplings"]["shell"]
    model["h_loc0"] = {"shell": np.block([[level, hops], [hops.conj().T, -0.3 * np.eye(2)]])}
    result = solve(
        ImpurityProblem.from_poles(**model | {"energies": {"shell": []}, "couplings": {"shell": np.zeros((4, 0))}})
    )
    assert share(result.xps(core_under(0), OMEGA, 0.3), plain(0, False).xps(OMEGA, 0.3)) < 5e-4


def test_a_small_basis_has_an_error_bar_that_covers_it(monkeypatch):
    omega = np.linspace(-70, -20, 251)
    exact, result = nickel_ion().xps(NICKEL, omega, 0.3), pickle.loads(pickle.dumps(nickel_ion()))
    monkeypatch.setattr(steps, "_FINAL", 40)

    def read(own):
        return own.xps(NICKEL, omega, 0.3, tolerance=10)

    assert 1e-3 * exact.sum() < np.abs(read(result) - exact).sum() < 2 * result.error_of(read).sum()
    assert share(result.xps(NICKEL, omega, 0.3, tolerance=2e-3), exact) < 2e-3


def test_a_spectrum_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr(steps, "_FINAL", 16)
    result = solve(ImpurityProblem.from_poles(**shell_model(1, False)))
    monkeypatch.setattr("triqs_vared.methods.task.Task.fits", lambda *_: False)
    with pytest.warns(AccuracyWarning, match="has not settled.*memory"):
        result.xps(core_under(1), OMEGA, 0.3)


def test_a_metal_has_the_edge_of_nozieres_and_de_dominicis():
    beta, level, attraction, eta, t = 20.0, 0.2, 1.0, 0.2, np.arange(400) * 0.1
    angle, omega, grid = np.pi * np.arange(1, 61) / 61, np.linspace(-4, 3, 71), np.linspace(-1, 1, 401)
    h = np.diag(np.append(level, np.cos(angle)))
    h[0, 1:] = h[1:, 0] = np.sqrt(0.5 / 61) * np.sin(angle)
    (e, x), (e2, x2) = np.linalg.eigh(h), np.linalg.eigh(h - np.diag([attraction] + [0] * 60))
    f, overlap = 1 / (1 + np.exp(beta * e)), x.T @ x2
    turns = ((f * np.exp(1j * e * s))[:, None] * (overlap * np.exp(-1j * e2 * s) @ overlap.T) for s in t)
    in_time = np.array([np.linalg.det(np.diag(1 - f) + turn) for turn in turns]) ** 2
    exact = 0.2 / np.pi * ((np.exp(np.outer(1j * omega - eta, t)) @ in_time).real - 0.5)
    problem = ImpurityProblem.from_real_axis(
        beta=beta,
        omega=grid,
        Delta_w=dict.fromkeys(SPINS, semicircle(grid + 1e-14j) / 4),
        h_loc0=dict.fromkeys(SPINS, level),
        h_int=kanamori(1, U=0.0, J=0.0),
    )
    assert share(solve(problem).xps(CoreLevel(0, F=[attraction]), omega, eta, tolerance=0.05), exact) < 0.03


@cache
def nickel_ion():
    m, spin = np.tile(np.arange(-2, 3), 2), np.repeat([0.5, -0.5], 5)
    level = np.diag(-36.0 + 0.2 * m**2 + 0.08 * m * spin - 0.05 * (m + 2 * spin))
    h_int = slater(2, F=[5.0, 9.9, 6.6], map_operator_structure=places(2))
    bath = {"energies": {"shell": np.full(10, -3.0)}, "couplings": {"shell": np.eye(10)}}
    return solve(ImpurityProblem.from_poles(beta=200.0, h_loc0={"shell": level}, h_int=h_int, **bath))


def test_the_circular_dichroism_gives_the_orbital_moment():
    """The sum rule of Thole, Carra, Sette and van der Laan."""
    result, omega = nickel_ion(), np.linspace(-400, 300, 701)
    left, right, along = (
        result.xas(NICKEL, omega, 2.0, own).sum() for own in ([1, 1j, 0], [1, -1j, 0], [0, 0, 2**0.5])
    )
    occupations = result.density["shell"].diagonal().real
    moment = occupations @ np.tile(np.arange(-2, 3), 2)
    assert abs(moment) > 0.3
    assert -2 * (10 - occupations.sum()) * (left - right) / (left + right + along) == pytest.approx(moment, rel=0.01)


@pytest.mark.skipif(not NIO.exists(), reason="the reference cases are not beside the checkout")
def test_nickel_oxide_has_all_three_states_of_its_triplet():
    with h5py.File(NIO) as file:
        case = {name: data[()] for name, data in file.items()}
    arrays = {name: {"shell": case[name]} for name in ("h_loc0", "energies", "couplings")}
    h_int = slater(2, F=case["F_shell"], map_operator_structure=places(2))
    result = solve(ImpurityProblem.from_poles(beta=float(case["beta"]), h_int=h_int, **arrays))
    core = CoreLevel(1, float(case["spin_orbit"]), case["F"], case["G"], map_operator_structure=places(2))
    assert share(result.xas(core, case["xas_omega"], 0.2, [1, 0, 0]), case["xas"][0]) < 1e-3
    assert share(result.xps(core, case["xps_omega"], 0.2), case["xps"]) < 1e-3
    assert share(-np.einsum("wii->w", result.G_w(case["A_omega"], 0.2)["shell"]).imag / np.pi, case["A"]) < 1e-3


def test_a_stored_result_has_the_same_spectrum(tmp_path):
    result, core = solved(0, False), core_under(0)
    result.save(tmp_path / "result.h5")
    for again in (load(tmp_path / "result.h5"), pickle.loads(pickle.dumps(result))):
        assert np.array_equal(again.xas(core, OMEGA, 0.3), result.xas(core, OMEGA, 0.3))


def test_the_picture_has_the_spectrum_and_its_band():
    result, core = solved(0, False), core_under(0)
    ax = plot.core_spectrum(result, core, OMEGA, 0.3, Figure().subplots())
    assert np.array_equal(ax.lines[0].get_ydata(), result.xas(core, OMEGA, 0.3)) and len(ax.collections) == 1
    dark = CoreLevel(0, F=[1.0], map_operator_structure=places(0))
    assert plot.core_spectrum(result, dark, OMEGA, 0.3, Figure().subplots()).get_ylabel() == "XPS"


@needs_triqs
def test_the_solver_has_the_spectra_of_its_result():
    from triqs.gf import inverse, iOmega_n
    from triqs.operators import n

    from triqs_vared import Solver

    solver, core = Solver(beta=10, gf_struct=[("up", 1), ("dn", 1)], n_iw=50), CoreLevel(1, 2.0, [1.0], [0.5])
    with pytest.raises(RuntimeError, match="before the first solve"):
        solver.xas(core, OMEGA, 0.3)
    solver.G0_iw << inverse(iOmega_n + 1.0)
    solver.solve(h_int=2.0 * n("up", 0) * n("dn", 0))
    assert solver.xas(core, OMEGA, 0.3).sum() * 0.1 == pytest.approx(1 / 3, rel=0.03)  # one hole
    assert solver.xps(core, OMEGA, 0.3).sum() * 0.1 == pytest.approx(6, rel=0.03)
    assert solver.rixs(core, OMEGA[:3], LOSS, 0.3, 0.1).shape == (3, len(LOSS))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda r: r.xas(core_under(0, map_operator_structure=None), OMEGA, 0.3), ValueError, "spin_names"),
        (lambda r: r.xas(CoreLevel(1, map_operator_structure=places(1)), OMEGA, 0.3), ValueError, "dipole forbids"),
        (lambda r: r.xas(core_under(1, basis="spherical"), OMEGA, 0.3), ValueError, "basis='cubic'"),
        (lambda r: r.xas(core_under(1, basis=np.eye(5)), OMEGA, 0.3), ValueError, "5 rows"),
        (lambda r: r.xps(core_under(1, F=[1, 2]), OMEGA, 0.3), ValueError, "core.F has 2"),
        (
            lambda r: r.xps(core_under(1, map_operator_structure={("up", 0): ("shell", 0)}), OMEGA, 0.3),
            ValueError,
            "whole",
        ),
        (lambda r: r.xps(1, OMEGA, 0.3), TypeError, "CoreLevel"),
        (lambda r: r.xps(core_under(1), OMEGA, 0), ValueError, "eta must be positive"),
        (lambda r: r.xps(core_under(1), [], 0.3), ValueError, "omega is empty"),
        (lambda r: r.xps(core_under(1), OMEGA, 0.3, tolerance=0), ValueError, "tolerance"),
        (lambda r: r.xas(core_under(1), OMEGA, 0.3, [1, 0]), ValueError, "polarization"),
        (lambda r: r.rixs(core_under(1), OMEGA, LOSS, 0.3, 0.1, [1, 0, 0]), ValueError, "pair"),
        (lambda r: r.rixs(core_under(1), OMEGA, LOSS, 0.3, -0.1), ValueError, "eta_loss"),
        (lambda r: CoreLevel(3), ValueError, "l is 3"),
        (lambda r: CoreLevel(1, basis=np.ones((5, 5))), ValueError, "unitary"),
        (lambda r: CoreLevel(1, F="8.9"), TypeError, "F"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call(solved(1, True))
