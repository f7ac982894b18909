"""A weakly broken symmetry is solved as a correction to the nearest symmetric problem."""

from functools import reduce
from operator import mul

import numpy as np
import pytest
from scipy.linalg import expm

from brute_force import BruteForce
from models import number
from support import (
    acausality,
    as_problem,
    distance,
    green_error,
    in_unit,
    matsubara,
    needs_triqs,
    random_unitary,
    semicircle,
    weiss_field,
)
from triqs_vared import AccuracyWarning, ImpurityProblem, kanamori, load, slater, solve
from triqs_vared.driver import nearest
from triqs_vared.driver.options import Options
from triqs_vared.model.operators import parse_operator, transform_pairs
from triqs_vared.model.problem import data_of
from triqs_vared.model.structure import BlockStructure
from triqs_vared.model.symmetry.nearest import nearest_symmetry
from triqs_vared.results.breaking import effect_of_breaking
from triqs_vared.results.result import contents, impurity_density_matrix
from triqs_vared.runtime.machine import memory_limit

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def one_block(n):
    return {(spin, i): ("ud", k * n + i) for k, spin in enumerate(("up", "dn")) for i in range(n)}


def field(n, size, seed=0):
    matrix = np.random.default_rng(seed).normal(size=(n, n, 2)) @ [1, 1j]
    matrix = matrix + matrix.conj().T
    return size * matrix / np.abs(matrix).max()


def two_orbitals(size, of_couplings=0.0, of_energies=0.0):
    """Eight spin-orbitals in all."""
    return {
        "beta": 10.0,
        "h_loc0": {"ud": -2.0 * np.eye(4) + field(4, size)},
        "energies": {"ud": 0.3 + of_energies * np.array([1.0, -0.5, 0.2, -0.7])},
        "couplings": {"ud": 0.4 * np.eye(4) + field(4, of_couplings, seed=1)},
        "h_int": kanamori(2, 2.0, 0.3, map_operator_structure=one_block(2)),
    }


def three_orbitals(level, beta=20.0):
    delta = semicircle(matsubara(beta, 300) - 0.2)[:, None, None] * np.eye(6) / 4
    h_int = kanamori(3, 3.0, 0.5, map_operator_structure=one_block(3))
    return ImpurityProblem.from_delta(
        beta=beta, Delta_iw={"ud": delta}, h_loc0={"ud": level - 3 * np.eye(6)}, h_int=h_int
    )


def breaking_of(problem, **options):
    return nearest.weak_breaking(data_of(problem), Options(**options), memory_limit(None), None)


def is_corrected(result):
    return effect_of_breaking(contents(result)[0]) is not None


@pytest.fixture
def however_cheap(monkeypatch):
    """Problems that brute force can check are otherwise solved as they are."""
    monkeypatch.setattr(nearest, "_AFFORDABLE", 0.0)
    monkeypatch.setattr(nearest, "_COSTLIER", 0.0)
    monkeypatch.setattr(nearest, "cheap_whole_bath", lambda task: None)


@pytest.mark.usefixtures("however_cheap")
@pytest.mark.parametrize(
    ("sizes", "form"), [((1e-4,), "g0"), ((0.02,), "poles"), ((1e-3, 1e-3, 1e-3), "delta"), ((0, 1e-3), "poles")]
)
def test_effect_is_that_of_brute_force(sizes, form):
    model, z = two_orbitals(*sizes), matsubara(10.0, 40)
    result, exact = solve(as_problem(model, form)), BruteForce(**model)
    effect = distance(exact.G(z), BruteForce(**two_orbitals(0)).G(z))
    assert is_corrected(result)
    assert green_error(result, exact) < min(0.05 * effect, 3 * result.error_estimate + 1e-7)
    assert acausality(result.Sigma_iw) <= 1e-12


@pytest.mark.usefixtures("however_cheap")
def test_field_in_the_interaction_and_in_another_unit():
    model, h = two_orbitals(0), field(4, 0.01)
    terms = [([(True, ("ud", i)), (False, ("ud", j))], h[i, j]) for i in range(4) for j in range(4)]
    moved = solve(as_problem(in_unit({**model, "h_int": model["h_int"] + terms}, 1000.0)))
    assert is_corrected(moved)
    assert np.abs(1000 * moved.G_iw["ud"] - solve(as_problem(two_orbitals(0.01))).G_iw["ud"]).max() < 1e-7


@pytest.mark.usefixtures("however_cheap")
def test_result_reflects_the_field(tmp_path):
    problem = as_problem(two_orbitals(0.01))
    result, exact = solve(problem), solve(problem, symmetrize=False)
    assert is_corrected(result)
    assert not is_corrected(exact)
    assert distance(result.density, exact.density) < 1e-7
    assert distance(result.Sigma_moments, exact.Sigma_moments) < 1e-6
    assert distance(result.pole_model.h_loc0, exact.pole_model.h_loc0) < 1e-12
    assert abs(impurity_density_matrix(result) - impurity_density_matrix(exact)).max() < 1e-7
    pair = number(("ud", 0), ("ud", 1))
    assert result.expectation(pair) == pytest.approx(exact.expectation(pair), abs=1e-7)

    model = two_orbitals(0)
    mean = np.trace(field(4, 0.01)).real / 4
    symmetric = solve(as_problem({**model, "h_loc0": {"ud": model["h_loc0"]["ud"] + mean * np.eye(4)}}))
    gain = exact.free_energy - symmetric.free_energy
    assert result.free_energy - symmetric.free_energy == pytest.approx(gain, rel=0.05)
    omega = np.linspace(-3, 3, 31)
    for read in (
        lambda r: r.G_w(omega, 3.0),
        lambda r: r.G_w(omega, 3.0, source="dyson"),
        lambda r: r.Sigma_w(omega, 3.0),
    ):
        assert distance(read(result), read(exact)) < 0.5 * distance(read(symmetric), read(exact))
    assert acausality(result.G_w(omega, 0.01)) < 1e-9

    result.save(tmp_path / "result.h5")
    again = load(tmp_path / "result.h5")
    assert again.free_energy == result.free_energy
    assert again.expectation(pair) == result.expectation(pair)
    assert distance(again.G_w(omega, 0.1), result.G_w(omega, 0.1)) < 1e-12
    assert distance(solve(problem, start=again).G_iw, result.G_iw) < 1e-9


@pytest.mark.usefixtures("however_cheap")
def test_susceptibility_includes_the_breaking():
    model, n = two_orbitals(0.05), number(("ud", 0))
    result, taus = solve(as_problem(model)), np.array([0.0, 2.0, 5.0])
    assert is_corrected(result)
    assert result.correlation(n, n).tau(taus) == pytest.approx(
        BruteForce(**model).correlation_tau(n, n, taus), abs=1e-6
    )


@pytest.mark.usefixtures("however_cheap")
def test_tolerance_is_met_or_warned_of():
    problem = as_problem(two_orbitals(1e-3))
    assert solve(problem, tolerance=1e-3).converged
    with pytest.warns(AccuracyWarning, match="tolerance = 1e-07 was not met"):
        assert not solve(problem, tolerance=1e-7).converged


def test_magnetization_in_a_complex_field():
    """The field along z keeps the quantum numbers, and the model has no preferred axis."""
    h, spins = field(6, 1e-3), [np.kron(sigma, np.eye(3)) for sigma in PAULI]
    result = solve(three_orbitals(h))
    direct = solve(three_orbitals(1e-3 * spins[2]), n_bath=2, correction=False)
    chi = np.trace(direct.density["ud"] @ spins[2]).real / 6e-3
    assert is_corrected(result)
    assert result.error_estimate < 5e-3
    for spin in spins:
        assert np.trace(result.density["ud"] @ spin).real == pytest.approx(chi * np.trace(h @ spin).real, rel=0.15)


def test_first_stage_keeps_the_field_on_the_spin_as_a_whole():
    h, spins = field(6, 1e-3), [np.kron(sigma, np.eye(3)) for sigma in PAULI]
    found = breaking_of(three_orbitals(h))
    kept = found.symmetric.weiss(np.array([1j]))[0]
    assert found.symmetric.symmetry.copies == [3, 3]
    assert [np.trace(kept @ spin) for spin in spins] == pytest.approx([np.trace(h @ spin) for spin in spins], abs=3e-5)


def test_problems_that_are_solved_as_they_are():
    mixed = three_orbitals(field(6, 1e-3))
    assert breaking_of(mixed) is not None
    for options in ({"n_bath": 1}, {"symmetrize": False}, {"method": "fit"}, {"excitations": 0}, {"loc_n_max": 4}):
        assert breaking_of(mixed, **options) is None
    assert breaking_of(three_orbitals(1e-3 * np.kron(PAULI[0], np.eye(3)))) is None  # it keeps a quantum number
    assert breaking_of(three_orbitals(field(6, 0.3))) is None
    assert breaking_of(three_orbitals(field(6, 0.01), beta=1000.0)) is None
    assert breaking_of(as_problem(two_orbitals(1e-3))) is None
    assert breaking_of(as_problem({**two_orbitals(1e-3), "beta": np.inf})) is None


def test_field_is_kept_while_a_far_weaker_one_goes():
    found = breaking_of(three_orbitals(0.01 * np.kron(PAULI[2], np.eye(3)) + field(6, 1e-4)))
    assert found.symmetric.symmetry.copies == [3, 3]


@pytest.mark.parametrize("is_rotated", [False, True])
def test_multiplets_of_spin_orbit_coupling_come_back(is_rotated):
    m = np.arange(-2.0, 3)
    raising = np.diag(np.sqrt(6 - m[:-1] * (m[:-1] + 1)), -1)
    orbital = (raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)
    level = 0.2 * sum(np.kron(s / 2, l) for s, l in zip(PAULI, orbital, strict=True)) + field(10, 3e-3)
    h_int = slater(2, 4.0, 0.8, map_operator_structure=one_block(5))
    two_body = parse_operator(h_int, BlockStructure(("ud",), (10,)), "h_int").two_body
    if is_rotated:
        u = random_unitary(0, 10, True)
        level, two_body = u @ level @ u.conj().T, transform_pairs(two_body, u)
    values = level + semicircle(matsubara(20.0, 20))[:, None, None] * np.eye(10) / 4
    projection = nearest_symmetry(values, np.ones(20), two_body, 0.02)
    assert sorted(channel.shape for channel in projection.symmetry.channels) == [(4, 1), (6, 1)]
    assert np.abs(projection(values) - values).max() < 0.01


def test_crystal_field_in_spherical_harmonics_comes_back():
    """The pair m = ±2 is split into one orbital of each kind."""
    cubic = 0.1 * (np.diag([1.0, -4, 6, -4, 1]) + 5 * (np.eye(5, k=4) + np.eye(5, k=-4)))
    turn = expm(1j * field(10, 2e-3))
    level = turn @ np.kron(np.eye(2), cubic) @ turn.conj().T + field(10, 3e-3, seed=1)
    h_int = slater(2, 4.0, 0.8, map_operator_structure=one_block(5))
    two_body = parse_operator(h_int, BlockStructure(("ud",), (10,)), "h_int").two_body
    projection = nearest_symmetry(level[None], np.ones(1), two_body, 0.02)
    assert sorted(channel.shape for channel in projection.symmetry.channels) == [(4, 1), (6, 1)]
    assert np.count_nonzero(np.abs(projection.symmetry.basis) > 1e-9) == 14


@needs_triqs
@pytest.mark.usefixtures("however_cheap")
def test_solver_returns_the_field():
    from triqs.operators import Operator, c, c_dag

    from triqs_vared import Solver

    model, h_int = two_orbitals(0.01), Operator()
    for monomial, value in model["h_int"]:
        h_int += reduce(mul, ((c_dag if dagger else c)(*label) for dagger, label in monomial), value)
    solver, G0 = Solver(beta=10.0, gf_struct=[("ud", 4)], n_iw=300, n_tau=2001), weiss_field(model)["ud"]
    solver.G0_iw["ud"].data[:] = np.concatenate([G0[::-1].conj().swapaxes(1, 2), G0])
    solver.solve(h_int=h_int, measure_density_matrix=True, use_norm_as_weight=True)
    assert is_corrected(solver.result)
    assert np.abs(solver.G_iw["ud"].data[300:340] - BruteForce(**model).G(matsubara(10.0, 40))["ud"]).max() < 1e-5
    assert np.abs(solver.Delta_infty[0] - model["h_loc0"]["ud"]).max() < 1e-6
