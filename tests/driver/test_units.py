"""The same problem in another energy unit gives the same result, the same warnings and the same refusals."""

import re
import warnings
from functools import cache
from itertools import cycle

import numpy as np
import pytest

from models import SPINS, number, random_model
from support import as_problem, hubbard, in_unit, join, matsubara, one_orbital, semicircle, small_model
from triqs_vared import ImpurityProblem, solve

EXACT_UNITS = [4.0**-15, 4.0**15]
"""These change no mantissa, nor that of a square root, so any absolute threshold shows."""
UNITS = [1000.0, 1 / 13.6057, 1e-3, 1e6]

SPIN = number(("up", 0)) + [(monomial, -1.0) for monomial, _ in number(("dn", 0))]
Z = matsubara(20, 200)


def weiss(unit, noise=0.0):
    rng = np.random.default_rng(0)
    G0 = {s: (1 / (Z + 0.7 - semicircle(Z) / 4) + noise * rng.normal(size=(len(Z), 2)) @ [1, 1j]) / unit for s in SPINS}
    return ImpurityProblem.from_g0(beta=20 / unit, G0_iw=G0, h_int=hubbard(2 * unit))


def delta(unit, values=None, level=-0.7):
    values = semicircle(Z - 0.2) / 4 if values is None else values
    return ImpurityProblem.from_delta(
        beta=20 / unit,
        Delta_iw=dict.fromkeys(SPINS, unit * values),
        h_loc0=dict.fromkeys(SPINS, unit * level),
        h_int=hubbard(2 * unit),
    )


def real_axis(unit, beta=20.0):
    omega = np.linspace(-0.9, 1.3, 221)
    return ImpurityProblem.from_real_axis(
        beta=beta / unit,
        omega=unit * omega,
        Delta_w=dict.fromkeys(SPINS, unit * semicircle(omega - 0.2 + 0.02j) / 4),
        h_loc0=dict.fromkeys(SPINS, -0.7 * unit),
        h_int=hubbard(2 * unit),
        n_levels=50,
        n_iw=100,
    )


def poles(model):
    return lambda unit: as_problem(in_unit(model, unit), n_iw=100)


LEVELS = poles(random_model(21, n_levels=4, beta=20.0))
MOMENT = poles(one_orbital(-2.0, [3.0], [0.3], 6.0, np.inf))
CASES = {
    "g0": (weiss, {"n_bath": 1}),
    "noisy g0": (lambda unit: weiss(unit, 1e-4), {"n_bath": 1}),
    "delta": (delta, {"n_bath": 1}),
    "not quite causal": (lambda unit: delta(unit, semicircle(Z) / 4 - 0.05 / (Z - 1.5)), {"n_bath": 1}),
    "real axis": (real_axis, {"n_bath": 1}),
    "real axis at T = 0": (lambda unit: real_axis(unit, np.inf), {"n_bath": 1}),
    "free moment at T = 0": (MOMENT, {}),
    "atom": (poles(one_orbital(-0.5, [], [], 2.0, 5.0)), {}),
    "fit": (LEVELS, {"n_bath": 2, "method": "fit", "mixing": "bath"}),
    "rhf": (LEVELS, {"method": "rhf"}),
    "uhf": (poles(small_model("two orbitals")), {"method": "uhf"}),
    "paper": (LEVELS, {"n_bath": 1, "ansatz": "paper", "mixing": "bath"}),
    "variational dynamics": (LEVELS, {"n_bath": 1, "dynamics": "variational"}),
}


def complaints(action):
    """What ``action`` returns, and its warnings and refusal without their numbers."""
    value, said = None, []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = action()
        except ValueError as error:
            said.append(f"refused: {error}")
    said += [f"warned: {warning.message}" for warning in caught]
    return value, [re.sub(r"[-+]?\d[\d.]*(e[-+]\d+)?", "#", text) for text in said]


@cache
def outcome(case, unit):
    """Everything that a user reads, converted back to the unit 1."""
    build, options = CASES[case]

    def read():
        result, omega, eta = solve(build(unit), **options), unit * np.linspace(-3, 3, 13), unit * 0.3
        found = {
            "G": join(result.G_iw) * unit,
            "Sigma": join(result.Sigma_iw) / unit,
            "estimate": result.error_estimate * unit,
            "free energy": result.free_energy / unit,
            "density": join(result.density),
            "G_w": join(result.G_w(omega, eta)) * unit,
            "Sigma_w": join(result.Sigma_w(omega, eta)) / unit,
            "converged": float(result.converged),
        }
        if result.route != "mean field":
            correlation = result.correlation(SPIN, SPIN)
            found["tau"] = correlation.tau(np.array([0, 1, 4]) / unit)
            found["chi"] = correlation.susceptibility([0, 1j * unit]).real * unit
        return found

    return complaints(read)


def assert_same(case, unit, tolerance):
    (found, said), (expected, expected_said) = outcome(case, unit), outcome(case, 1.0)
    assert said == expected_said
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=tolerance, atol=tolerance, err_msg=name)


@pytest.mark.parametrize(
    ("case", "unit"), [*((case, EXACT_UNITS[0]) for case in CASES), ("g0", EXACT_UNITS[1]), ("uhf", EXACT_UNITS[1])]
)
def test_powers_of_two_change_nothing(case, unit):
    assert_same(case, unit, 1e-11)


@pytest.mark.parametrize(("case", "unit"), list(zip(CASES, cycle(UNITS))))
def test_other_units_agree_within_the_accuracy_of_the_fits(case, unit):
    assert_same(case, unit, 2e-5)


def two_levels(unit, level):
    model = small_model("off-diagonal")
    return as_problem(in_unit({**model, "h_loc0": dict.fromkeys(SPINS, np.array(level))}, unit))


def overlapping(unit):
    G0 = np.linalg.inv(Z[:, None, None] * np.array([[1, 0.03], [0.03, 1]]) + np.eye(2)) / unit
    return ImpurityProblem.from_g0(beta=20 / unit, G0_iw={"up": G0}, h_int=[])


VERDICTS = {
    "one triangle": (lambda unit: two_levels(unit, [[-1, 0.2], [0, -1]]), "refused.*not Hermitian"),
    "nearly Hermitian": (lambda unit: two_levels(unit, [[-1, 0.2003], [0.2, -1]]), "warned.*Hermitian part"),
    "rounding about zero": (lambda unit: two_levels(unit, [[0, 1e-7], [0, 0]]), ""),
    "complex level": (lambda unit: delta(unit, level=0.01j), "refused.*not Hermitian"),
    "rounding in the level": (lambda unit: delta(unit, level=1e-7j), ""),
    "acausal": (lambda unit: delta(unit, -semicircle(Z)), "refused.*not causal"),
    "growing": (lambda unit: delta(unit, semicircle(Z) - Z / 2), "refused.*grows"),
    "overlap": (overlapping, "refused.*non-orthogonal"),
}


@pytest.mark.parametrize("case", VERDICTS)
def test_verdict_on_the_input(case):
    build, verdict = VERDICTS[case]
    for unit in [1.0, *UNITS, *EXACT_UNITS]:
        said = "".join(complaints(lambda unit=unit: build(unit))[1])
        assert re.match(verdict, said) if verdict else not said, (unit, said)


@pytest.mark.parametrize("unit", [1.0, 1e-6, *EXACT_UNITS])
def test_correlation_of_operators_that_carry_the_unit(unit):
    result, zeeman = solve(MOMENT(unit)), [(monomial, unit * value) for monomial, value in SPIN]
    charge = [(monomial, unit) for monomial, _ in SPIN]
    assert result.correlation(zeeman, zeeman).susceptibility([0])[0] == np.inf
    assert abs(result.correlation(zeeman, charge).susceptibility([0])[0]) < 1e-9 * unit
    expected = solve(MOMENT(1.0)).correlation(*[[(monomial, 1.0) for monomial, _ in SPIN]] * 2).susceptibility([0])
    assert result.correlation(charge, charge).susceptibility([0]) / unit == pytest.approx(expected, rel=1e-8)
