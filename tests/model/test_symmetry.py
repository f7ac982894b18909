"""The symmetry that is found from the numbers: all that is there, and nothing that is not."""

import numpy as np
import pytest

from brute_force import BruteForce
from models import SPINS, number
from support import as_problem, green_error, pole_model, random_unitary, rotated, task_of
from triqs_vared import kanamori, slater, solve


def shell(h_int, levels, bath=(0.3,)):
    n = len(levels)
    return {
        "beta": 10.0,
        "h_loc0": dict.fromkeys(SPINS, np.diag(levels)),
        "energies": dict.fromkeys(SPINS, np.repeat(bath, n)),
        "couplings": dict.fromkeys(SPINS, 0.4 * np.tile(np.eye(n), len(bath))),
        "h_int": h_int,
    }


def channels(model):
    return sorted(channel.shape for channel in pole_model(model).symmetry.channels)


def test_cubic_d_shell_has_two_channels():
    assert channels(shell(slater(2, U=4.0, J=0.9, basis="cubic"), [-9, -9, -8, -9, -8.0])) == [(4, 1), (6, 1)]


@pytest.mark.parametrize("complex_", [False, True])
def test_channels_are_found_in_any_basis(complex_):
    model = shell(kanamori(2, U=3.0, J=0.5), [-3.0, -2.5])
    assert channels(rotated(model, random_unitary(0, 4, complex_))) == [(2, 1), (2, 1)]


@pytest.mark.parametrize("form", ["g0", "delta"])
@pytest.mark.parametrize(("splitting", "copies"), [(1e-7, [6]), (1e-4, [2, 4])])
def test_rounding_of_dft_input_does_not_cost_a_large_shell_its_symmetry(splitting, copies, form):
    model = shell(kanamori(3, U=3.0, J=0.5), [-3.0, -3.0, -3.0 + splitting])
    assert sorted(task_of(as_problem(model, form)).model.symmetry.copies) == copies


def test_small_splitting_is_no_symmetry():
    assert channels(shell(kanamori(2, U=3.0, J=0.5), [-3.0, -3.0 + 1e-6])) == [(2, 1), (2, 1)]


@pytest.mark.parametrize(("level", "symmetric"), [(-3.25, True), (-3.25 + 1e-6, False)])
def test_particle_hole_symmetry(level, symmetric):
    model = shell(kanamori(2, U=3.0, J=0.5), [level] * 2, bath=(-0.5, 0.5))
    for version in (model, rotated(model, random_unitary(0, 4, True))):
        assert (pole_model(version).particle_hole is not None) == symmetric


def pair(a, b, c, d, value):
    return [
        ([(True, a), (True, b), (False, c), (False, d)], value),
        ([(True, d), (True, c), (False, b), (False, a)], value),
    ]


U0, U1, D0, D1 = ("up", 0), ("up", 1), ("dn", 0), ("dn", 1)


@pytest.mark.parametrize(
    "h_int",
    [
        number(U0, D0),
        number(U0, D0) + [(m, 2.0) for m, _ in number(U1, D1)],
        number(U0, U1) + number(D0, D1),
        pair(U0, D0, D0, U1, 0.7),
        pair(U0, D0, D1, U1, 0.7),
        pair(U0, D0, D0, U1, 0.7) + pair(U0, D1, D1, U1, -0.7),
    ],
    ids=["one orbital free", "unequal U", "equal spins", "correlated hop", "pair hop", "no mean field"],
)
@pytest.mark.parametrize("bath", [(0.3,), (0.0,)])
def test_interaction_with_less_symmetry_than_the_bath(h_int, bath):
    for level in (-0.5, 0.0):
        model = shell(h_int, [level] * 2, bath)
        assert green_error(solve(as_problem(model)), BruteForce(**model)) < 1e-9
