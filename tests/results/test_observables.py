"""Static observables against brute force and closed forms."""

import numpy as np
import pytest

from brute_force import BruteForce
from models import number, random_model
from triqs_vared import ImpurityProblem, kanamori, solve


def spin_squared(pairs):
    """S₋S₊ + S_z² + S_z."""
    z = [([(True, mode), (False, mode)], sign) for pair in pairs for mode, sign in zip(pair, (0.5, -0.5), strict=True)]
    flips = [([(True, d), (False, u), (True, v), (False, e)], 1.0) for u, d in pairs for v, e in pairs]
    return flips + z + [(a + b, x * y) for a, x in z for b, y in z]


def atom(names, levels=(-1.0, -1.0)):
    """One orbital without a bath, with U = 3 at β = 2."""
    return ImpurityProblem.from_poles(
        beta=2.0,
        h_loc0={name: [[level]] for name, level in zip(names, levels, strict=True)},
        energies={name: [] for name in names},
        couplings={name: np.zeros((1, 0)) for name in names},
        h_int=kanamori(1, 3.0, 0.0, spin_names=names),
    )


@pytest.mark.parametrize(
    "options",
    [{"off_diagonal": True}, {"complex_": True, "spin_mixing": True}, {"beta": np.inf}],
    ids=["off-diagonal", "spin-orbit", "zero temperature"],
)
def test_whole_bath_gives_the_exact_values(options):
    model = random_model(3, n_orbitals=2, n_levels=1, **options)
    model["h_int"] = [
        *model["h_int"],
        ([], 0.7),
        ([(True, (b := next(iter(model["h_loc0"])), 0)), (False, (b, 0))], 0.2),
    ]
    mixed = "ud" in model["h_loc0"]
    pairs = [(("ud", i), ("ud", 2 + i)) if mixed else (("up", i), ("dn", i)) for i in range(2)]
    found = solve(ImpurityProblem.from_poles(**model), n_bath=2).observables(pairs if mixed else None)

    exact = BruteForce(**model)
    bath = BruteForce(**{**model, "couplings": {b: 0 * v for b, v in model["couplings"].items()}})
    levels = np.concatenate(list(model["energies"].values()))
    f = (1 - np.tanh(min(model["beta"], 1e9) * levels / 2)) / 2
    bath_entropy = -sum(p * np.log(p) for p in [*f, *(1 - f)] if p > 0)
    expected = {
        "occupation": sum(np.trace(n).real for n in exact.density.values()),
        "double_occupancy": sum(exact.expectation(number(*pair)).real for pair in pairs),
        "spin": np.sqrt(exact.expectation(spin_squared(pairs)).real + 0.25) - 0.5,
        "bath_occupation": exact.bath_occupation,
        "bath_occupation_change": exact.bath_occupation - bath.bath_occupation,
        "bond_strength": -exact.hybridization_energy,
        "free_energy": exact.free_energy,
        "energy": exact.energy - levels @ f,
        "entropy": exact.entropy - bath_entropy,
    }
    assert found.as_dict() == pytest.approx(expected, abs=1e-7)


def test_without_interaction_a_small_cluster_and_its_rest_add_up():
    model = {**random_model(5, n_levels=4), "h_int": []}
    found, exact = solve(ImpurityProblem.from_poles(**model), n_bath=1).observables(), BruteForce(**model)
    assert found.bath_occupation == pytest.approx(exact.bath_occupation, abs=1e-4)
    assert found.bond_strength == pytest.approx(-exact.hybridization_energy, abs=1e-4)
    assert found.double_occupancy == pytest.approx((found.occupation / 2) ** 2, abs=1e-6)


def test_levels_that_do_not_couple_count_towards_the_bath():
    model = random_model(1)
    model["energies"] = {b: np.append(e, [-3.0, e[0]]) for b, e in model["energies"].items()}
    model["couplings"] = {b: np.append(v, [[0.0, 0.3]], axis=1) for b, v in model["couplings"].items()}
    found = solve(ImpurityProblem.from_poles(**model), n_bath=4).observables()
    assert found.bath_occupation == pytest.approx(BruteForce(**model).bath_occupation, abs=1e-8)


def test_matsubara_input_gives_the_same_differences():
    model = random_model(2)
    poles = ImpurityProblem.from_poles(**model)
    weiss = ImpurityProblem.from_g0(beta=10.0, G0_iw=BruteForce(**model).G0(1j * poles.omega_n), h_int=model["h_int"])
    first, second = (solve(problem, n_bath=2).observables().as_dict() for problem in (poles, weiss))
    assert second == pytest.approx(first, abs=1e-5)


@pytest.mark.parametrize(
    "names", [("up", "dn"), ("down", "up"), ("up_0", "down_0"), ("t2g-Up", "t2g-Do"), ("up1", "dn1"), ("↑", "↓")]
)
def test_spins_are_guessed_from_names(names):
    weights = np.exp(-2.0 * np.array([0, -1.0, -0.5, 1.5]))
    weights /= weights.sum()
    found = solve(atom(names, (-1.0, -0.5))).observables()
    assert found.double_occupancy == pytest.approx(weights[3])
    assert found.spin * (found.spin + 1) == pytest.approx(0.75 * weights[1:3].sum())


def test_blocks_of_single_orbitals_pair_by_their_suffix():
    names = ("up_0", "up_1", "dn_1", "dn_0")
    problem = ImpurityProblem.from_poles(
        beta=np.inf,
        h_loc0={name: [[-3.0]] for name in names},
        energies={name: [] for name in names},
        couplings={name: np.zeros((1, 0)) for name in names},
        h_int=kanamori(2, 4.0, 0.6, off_diag=False),
    )
    found = solve(problem).observables()
    assert (found.spin, found.double_occupancy, found.entropy) == pytest.approx((1, 0, np.log(3)), abs=1e-9)


def test_two_equal_blocks_are_taken_for_the_spins():
    assert solve(atom(("a", "b"))).observables().spin == pytest.approx(solve(atom(("up", "dn"))).observables().spin)


@pytest.mark.parametrize(
    ("names", "levels"), [(("a", "b"), (-1, -0.5)), (("ud_0", "ud_1"), (-1, -1)), (("up_0", "dn_1"), (-1, -0.5))]
)
def test_unclear_spins_leave_the_other_quantities(names, levels):
    result = solve(atom(names, levels))
    found = result.observables()
    assert found.occupation == pytest.approx(sum(n[0, 0] for n in result.density.values()))
    assert "spin" not in found.as_dict() and "occupation" in str(found)
    for name in ("spin", "double_occupancy"):
        with pytest.raises(ValueError, match="spin_pairs"):
            getattr(found, name)
    double = result.expectation(number((names[0], 0), (names[1], 0)))
    assert result.observables([names]).double_occupancy == pytest.approx(double)


@pytest.mark.parametrize(
    ("pairs", "error"),
    [
        (("up", "dn"), TypeError),
        (3, TypeError),
        ([(0, 1)], TypeError),
        ([], ValueError),
        ([("up", "down")], ValueError),
        ([("up", "up")], ValueError),
        ([(("up", 0), ("dn", 1))], ValueError),
    ],
)
def test_bad_spin_pairs(pairs, error):
    with pytest.raises(error, match="spin_pairs"):
        solve(atom(("up", "dn"))).observables(pairs)
