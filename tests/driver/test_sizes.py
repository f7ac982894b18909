"""Memory grows no faster than the job, and a job that no method can do is refused."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from brute_force import BruteForce
from models import SPINS, number
from support import as_problem, random_unitary
from triqs_vared import embed, kanamori, load, rank_methods, solve
from triqs_vared.model.arrays import block_product, blockwise
from triqs_vared.model.operators import mean_field, pair_energy, transform_pairs, wick
from triqs_vared.model.pairs import Pairs
from triqs_vared.results.result import impurity_density_matrix

BETA, U = 6.0, 2.0


@contextmanager
def memory_below(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


def model_of(level, energies, couplings, h_int, beta=BETA):
    values = {"h_loc0": level, "energies": energies, "couplings": couplings}
    return {"beta": beta, "h_int": h_int} | {name: dict.fromkeys(SPINS, np.array(x)) for name, x in values.items()}


def hubbards(count):
    return [(monomial, U) for i in range(count) for monomial, _ in number(("up", i), ("dn", i))]


def shell(orbitals, h_int, level=-0.7, hopping=0.0):
    """Each orbital has a bath level of its own, and they form a chain."""
    one = np.eye(orbitals)
    chain = hopping * (np.eye(orbitals, k=1) + np.eye(orbitals, k=-1))
    return model_of(level * one + chain, np.zeros(orbitals), 0.4 * one, h_int)


def test_sparse_tensor_acts_as_the_dense_one():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 4, 4, 4, 4, 2)) @ [1, 1j] * (rng.random((2, 4, 4, 4, 4)) < 0.3)
    sparse, u, density = Pairs.of(a), random_unitary(1, 4, True)[:3], rng.normal(size=(4, 4, 2)) @ [1, 1j]
    assert sparse.transformed(u).dense == pytest.approx(transform_pairs(a, u))
    assert sparse.on(np.array([3, 1])).dense == pytest.approx(a[np.ix_(*[[3, 1]] * 4)])
    assert sparse.mean_field(density) == pytest.approx(mean_field(a, density))
    assert sparse.energy(Pairs.of(b)) == pytest.approx(pair_energy(a, b))
    assert sparse.action() @ sparse.action().conj().T == pytest.approx(np.einsum("ijkl,ajkl->ia", a, a.conj()))
    assert Pairs.wick(density).dense == pytest.approx(wick(density))


def test_blocks_of_a_matrix_are_found_wherever_they_lie():
    rng = np.random.default_rng(1)
    labels = rng.integers(8, size=24)
    a, b = rng.normal(size=(2, 3, 24, 24)) * (labels[:, None] == labels)
    assert blockwise(np.linalg.inv, a) == pytest.approx(np.linalg.inv(a))
    assert block_product(a, 1j * b[0]) == pytest.approx(1j * a @ b[0])


@pytest.mark.parametrize("level", [-0.7, -U / 2])
def test_sixty_impurities_take_less_than_a_tenth_of_one_dense_interaction(level, tmp_path):
    """That would have 120⁴ numbers, or 1660 MB."""
    count, single = 60, shell(1, hubbards(1), level)
    exact, own = BruteForce(**single), solve(as_problem(single, n_iw=30))
    own.save(tmp_path / "result.h5")  # all kernels are compiled now
    with memory_below(120):
        solve(as_problem(shell(count, hubbards(count), level), n_iw=30)).save(tmp_path / "result.h5")
        result = load(tmp_path / "result.h5")
        assert result.G_iw["up"] == pytest.approx(own.G_iw["up"] * np.eye(count))
        assert result.Sigma_iw["dn"] == pytest.approx(own.Sigma_iw["dn"] * np.eye(count))
        filling, double = (exact.expectation(x).real for x in (number(("up", 0)), number(("up", 0), ("dn", 0))))
        assert result.density["up"] == pytest.approx(filling * np.eye(count))
        assert result.interaction_energy == pytest.approx(count * U * double)
        assert result.free_energy == pytest.approx(count * own.free_energy)
        histogram = np.polynomial.polynomial.polypow([1 - 2 * filling + double, 2 * (filling - double), double], count)
        assert result.valence_histogram == pytest.approx(histogram)
        found = result.observables()
        assert found.double_occupancy == pytest.approx(count * double)
        assert found.spin * (found.spin + 1) == pytest.approx(count * 1.5 * (filling - double))
        errors = result.error_of(lambda r: [r.G_iw["up"], r.interaction_energy, r.free_energy, r.valence_histogram])
        two = solve(as_problem(shell(2, hubbards(2), level), n_iw=30))
        of_two = two.error_of(lambda r: [r.G_iw["up"], r.interaction_energy, r.free_energy])
        assert errors[0] == pytest.approx(of_two[0][:, :1, :1] * np.eye(count), abs=1e-10)
        assert errors[1:3] == pytest.approx(count / 2 * np.array(of_two[1:]), rel=1e-2, abs=1e-9)
        assert errors[3].max() < 1e-5
        assert f"{count * U * double:.6f}" in str(result)
    assert (tmp_path / "result.h5").stat().st_size < 30e6


@pytest.mark.parametrize(
    ("orbitals", "hopping", "options"),
    [(8, 0.0, {}), (8, 0.1, {"method": "fit"}), (20, 0.0, {"n_bath": 0}), (20, 0.1, {})],
)
def test_large_shell_is_refused(orbitals, hopping, options):
    problem = as_problem(shell(orbitals, kanamori(orbitals, U=U, J=0.3), hopping=hopping), n_iw=30)
    with memory_below(100), pytest.raises(ValueError, match=f'h_int acts on {2 * orbitals} .* 14 at most.*"rhf"'):
        solve(problem, **options)


def test_what_does_not_divide_a_problem_refuses_many_parts():
    model = shell(8, hubbards(8))
    problem = as_problem(model, n_iw=30)
    with pytest.raises(ValueError, match=r"16 spin-orbitals, but rank_methods .* 14 at most.*flavours"):
        rank_methods(problem)
    with pytest.raises(ValueError, match=r"16 spin-orbitals, but embed .* 14 at most"):
        embed(problem, energies=model["energies"], couplings=model["couplings"])
    with pytest.raises(ValueError, match=r"16 spin-orbitals, but a range .* Leave out loc_n_min"):
        solve(problem, loc_n_max=9)
    single = solve(as_problem(shell(1, hubbards(1)), n_iw=30), method="rhf")
    assert rank_methods(problem, flavours=["rhf"])["rhf"].observables.free_energy == pytest.approx(
        8 * single.free_energy
    )


def test_orbitals_without_interaction_do_not_count():
    """Only one combination of nineteen equal orbitals couples to the first, which leaves a model of two orbitals."""
    level = np.diag([-0.7] + [0.3] * 19)
    level[0, 1:] = level[1:, 0] = 0.1
    hopping = 0.1 * np.sqrt(19)
    small = model_of([[-0.7, hopping], [hopping, 0.3]], [0.2], [[0.4], [0.0]], hubbards(1))
    problem = as_problem(model_of(level, [0.2], 0.4 * np.eye(20, 1), hubbards(1)), n_iw=30)
    result = solve(problem)
    assert result.interaction_energy == pytest.approx(BruteForce(**small).expectation(hubbards(1)))


@pytest.mark.filterwarnings("ignore::triqs_vared.AccuracyWarning")
def test_histogram_of_many_folded_orbitals_is_refused():
    result = solve(as_problem(shell(20, hubbards(1), hopping=0.5), n_iw=30), n_bath={"up": 1, "dn": 1})
    with pytest.raises(ValueError, match="density matrix of 40 spin-orbitals"):
        _ = result.valence_histogram


def test_density_matrix_of_many_parts_is_refused():
    with pytest.raises(ValueError, match="density matrix of 40 spin-orbitals"):
        impurity_density_matrix(solve(as_problem(shell(20, hubbards(20)), n_iw=30)))


def test_option_that_keeps_idle_orbitals_is_named():
    problem = as_problem(shell(20, hubbards(1), hopping=0.2), n_iw=30)
    with pytest.raises(ValueError, match=r"With n_bath, .* 40 spin-orbitals.* Leave out n_bath"):
        solve(problem, n_bath=1)


def test_hartree_fock_has_no_limit():
    """With equal densities n, each spin-orbital has the field n [U + (orbitals − 1)(2 U − 5 J)]."""
    orbitals, J = 20, 0.3
    repulsion = U + (orbitals - 1) * (2 * U - 5 * J)

    def filling(field):
        energies, vectors = np.linalg.eigh([[-9 + field, 0.4], [0.4, 0]])
        return vectors[0] ** 2 @ (1 - np.tanh(BETA * energies / 2)) / 2

    problem = as_problem(shell(orbitals, kanamori(orbitals, U=U, J=J), level=-9.0), n_iw=30)
    with memory_below(60):
        density = solve(problem, method="rhf").density["up"]
    assert density == pytest.approx(brentq(lambda n: filling(repulsion * n) - n, 0, 1) * np.eye(orbitals), abs=1e-7)


@pytest.mark.parametrize("beta", [BETA, np.inf])
def test_twenty_thousand_levels_take_no_square_matrix(beta, tmp_path):
    """That would be 3200 MB. They sample a semicircle, on which a half-filled orbital has Δ = G / 4 in mean field."""
    count = 20_000
    angles = np.pi * np.arange(1, count + 1) / (count + 1)
    model = model_of([[-U / 2]], np.cos(angles), [np.sin(angles) / np.sqrt(2 * count + 2)], hubbards(1), beta)
    z = np.array([-0.4, 0.3]) + 0.2j
    with memory_below(100):
        result = solve(as_problem(model, n_iw=100), method="rhf")
        result.save(tmp_path / "result.h5")
        assert result.G_w(z.real, z.imag)["up"][:, 0, 0] == pytest.approx(2 * (z - 1j * np.sqrt(1 - z**2)), rel=1e-4)
        assert result.observables().bath_occupation == pytest.approx(count, abs=1e-6)

    def logarithm(w):
        return np.log((1 + np.sqrt(1 + 1 / w**2)) / 2)

    if np.isinf(beta):
        gain = quad(logarithm, 0, np.inf)[0] * 2 / np.pi
    else:
        gain = (4 * logarithm((2 * np.arange(10**6) + 1) * np.pi / beta).sum() + 2 * np.log(2)) / beta
    assert load(tmp_path / "result.h5").free_energy == pytest.approx(-gain - U / 4, abs=2e-4)
