"""Correlation functions against brute force and closed forms."""

import numpy as np
import pytest

from brute_force import BruteForce, charges_between
from models import number, random_model
from support import ENGINES, KINDS, as_problem, bethe, brute_force, labels, one_orbital, rough, small_model
from triqs_vared import AccuracyWarning, solve

SZ = [(number((spin, 0))[0][0], value) for spin, value in (("up", 0.5), ("dn", -0.5))]


def hop(to, source, value=1.0):
    return [([(True, to), (False, source)], value)]


def assert_matches(result, exact, A, B):
    beta = result.problem.beta
    x, w = np.polynomial.legendre.leggauss(60)
    taus = np.concatenate([beta * (x + 1) / 2, [0, beta]])
    found, expected = result.correlation(A, B), exact.correlation_tau(A, B, taus)
    assert found.tau(taus) == pytest.approx(expected, abs=1e-7)
    z = 2j * np.pi / beta * np.arange(3)
    connected = expected[:-2] - exact.expectation(A) * exact.expectation(B)
    assert found.susceptibility(z) == pytest.approx(
        np.exp(np.outer(z, taus[:-2])) @ (connected * w * beta / 2), abs=1e-6
    )


@pytest.mark.parametrize("kind", KINDS)
def test_any_two_operators(kind):
    model = small_model(kind)
    result, (a, b, *_), last = solve(as_problem(model)), labels(model), labels(model)[-1]
    for A, B in [
        (number(a), number(a)),
        (number(a, last), [*number(b), ([], 0.5)]),
        (hop(a, last), hop(last, a, 1j)),
        (hop(a, b), hop(a, b)),
        (hop(a, b, 1j) + hop(b, a, -1j), number(a)),
        ([], number(a)),
    ]:
        assert_matches(result, brute_force(kind), A, B)


def test_sectors_that_are_too_large_for_dense_diagonalization():
    model = random_model(41, n_levels=4, spin_mixing=True, beta=40.0)
    a, b = labels(model)
    assert_matches(solve(as_problem(model)), BruteForce(**model), hop(a, b), hop(b, a))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("beta", [50.0, np.inf])
def test_free_moment_follows_the_curie_law(beta, engine):
    spin = solve(as_problem(one_orbital(-2.0, [], [], 4.0, beta)), engine=engine).correlation(SZ, SZ)
    assert spin.susceptibility([0, 0.3j]) == pytest.approx([beta / 4, 0])
    assert spin.tau([0, 20]) == pytest.approx([0.25, 0.25])


def test_zero_temperature_is_the_limit_of_low_ones():
    cold, zero = (
        solve(as_problem(one_orbital(-1.0, [0.2], [0.7], 3.0, beta))).correlation(SZ, SZ) for beta in (500.0, np.inf)
    )
    z = [0, 0.5j, 0.4 + 0.05j]
    assert zero.susceptibility(z) == pytest.approx(cold.susceptibility(z))
    assert zero.tau([0, 1, 5]) == pytest.approx(cold.tau([0, 1, 5]))
    assert zero.susceptibility(z)[2].imag > 0


@pytest.mark.parametrize(("first", "second"), [(1e-9, 1e-9), (1e-9, 1e6)])
def test_operators_may_have_any_unit(first, second):
    result = solve(as_problem(small_model("one orbital")))
    A, B = ([(monomial, unit * value) for monomial, value in SZ] for unit in (first, second))
    expected = brute_force("one orbital").correlation_tau(SZ, SZ, [0, 1, 5])
    assert result.correlation(A, B).tau([0, 1, 5]) / (first * second) == pytest.approx(expected, abs=1e-9)


@rough
def test_bath_grows_whatever_gave_the_self_energy():
    result = solve(bethe(beta=40.0), n_bath=1)
    converged, found = (result.correlation(SZ, SZ, n_bath=n).susceptibility([0]).item() for n in (6, None))
    assert abs(found - converged) < 3 * result.correlation(SZ, SZ).error_estimate < 3e-3 * converged.real
    for n_bath in (1, 2):
        with pytest.warns(AccuracyWarning, match=rf"susceptibility may be wrong by about \d+%.*n_bath = {n_bath}"):
            poor = result.correlation(SZ, SZ, n_bath=n_bath)
        assert 1 / 3 < poor.error_estimate / abs(poor.susceptibility([0]).item() - converged) < 4


def test_correlation_that_vanishes_by_symmetry_gives_no_warning(recwarn):
    charge = number(("up", 0)) + number(("dn", 0))
    assert abs(solve(bethe(doping=0.2)).correlation(SZ, charge).susceptibility([0]).item()) < 1e-6
    assert not recwarn


@rough
def test_free_moment_that_a_larger_bath_could_screen_gets_a_warning():
    result = solve(as_problem(one_orbital(-1.0, np.linspace(-1, 1, 7), np.full(7, 0.2), 2.0, np.inf)), n_bath=2)
    with pytest.warns(AccuracyWarning, match="free moment"):
        assert result.correlation(SZ, SZ, n_bath=2).susceptibility([0])[0] == np.inf
    assert np.isfinite(result.correlation(SZ, SZ).susceptibility([0])[0])


def pair(first, second, value=1.0):
    return [([(True, first), (True, second)], value)]


def unpair(first, second, value=1.0):
    return [([(False, second), (False, first)], value)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("interacts", [True, False])
def test_operators_that_change_the_particle_number(kind, interacts):
    model = small_model(kind) | ({} if interacts else {"h_int": []})
    result, exact, (a, b, *_), last = solve(as_problem(model)), BruteForce(**model), labels(model), labels(model)[-1]
    dressed = [(number(b)[0][0] + pair(a, last)[0][0], 1j)]
    for A, B in [
        (unpair(a, last), pair(a, last)),
        (pair(a, b, 1j) + unpair(a, last) + number(a), pair(a, last) + unpair(a, b, 2.0) + hop(last, a) + [([], 1)]),
        (unpair(a, last), dressed),
        (pair(a, last), pair(a, last)),
    ]:
        assert_matches(result, exact, A, B)


def test_pair_susceptibility_of_the_hubbard_atom():
    result, up, dn = solve(as_problem(one_orbital(-0.4, [], [], 1.0, 10.0))), ("up", 0), ("dn", 0)
    expected = (1 - np.exp(-2.0)) / 0.2 / (1 + 2 * np.exp(4.0) + np.exp(-2.0))
    found = result.correlation(unpair(up, dn), pair(up, dn)).susceptibility([0]).item()
    assert found == pytest.approx(expected)
    assert expected == pytest.approx(0.03918, abs=5e-6)


def test_pairs_stay_within_a_range_of_charges():
    model, (a, *_, last) = small_model("two orbitals"), labels(small_model("two orbitals"))
    with pytest.warns(AccuracyWarning):
        result = solve(as_problem(model), loc_n_min=1, loc_n_max=3)
    assert_matches(result, BruteForce(**model, keep=charges_between(1, 3)), unpair(a, last), pair(a, last))
