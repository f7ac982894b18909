"""The symmetry that is found from the numbers: all that is there, and nothing that is not."""

import numpy as np
import pytest

from brute_force import BruteForce
from models import SPINS, number
from support import as_problem, green_error, pole_model, random_unitary, rotated, task_of
from triqs_vared import AccuracyWarning, kanamori, slater, solve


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


def d_shell_in_blocks(levels, strengths, field=0.0):
    """One block for each of xy, yz, z², zx and x² − y², with one bath level."""
    orbitals = {f"{spin}_{m}": (m, sign) for spin, sign in zip(SPINS, (1, -1), strict=True) for m in range(5)}
    return {
        "beta": 10.0,
        "h_loc0": {block: np.array([[levels[m] - 4 + sign * field]]) for block, (m, sign) in orbitals.items()},
        "energies": {block: np.array([0.3]) for block in orbitals},
        "couplings": {block: np.array([[0.4 * np.sqrt(strengths[m])]]) for block, (m, _) in orbitals.items()},
        "h_int": slater(2, U=4.0, J=0.9, basis="cubic", off_diag=False),
    }


CUBIC, TETRAGONAL = np.array([0, 0, 0.3, 0, 0.3]), np.array([0, 0.1, 0.3, 0.1, 0.5])
YZ = np.eye(5)[1]


@pytest.mark.parametrize(("form", "name"), [("g0", "G0_iw"), ("delta", "Delta_iw"), ("poles", "the bath")])
@pytest.mark.parametrize(
    ("levels", "strengths", "field", "difference"),
    [
        (CUBIC, 1 + 5e-4 * YZ, 0.0, r"0\.05% in their hybridization"),
        (TETRAGONAL, 1 + 5e-4 * YZ, 0.1, r"0\.05% in their hybridization"),
        (TETRAGONAL + 2e-3 * YZ, np.ones(5), 0.0, r"0\.002 in their level"),
    ],
    ids=["cubic", "magnetic", "levels"],
)
def test_orbitals_that_differ_are_named_as_the_cause_of_a_link(levels, strengths, field, difference, form, name):
    cause = rf"{name}, \('.._1', 0\) and \('.._3', 0\) differ by {difference}\. "
    with pytest.warns(AccuracyWarning, match=cause + r".*\('.._2', 0\) and \('.._4', 0\).*average them") as caught:
        task_of(as_problem(d_shell_in_blocks(levels, strengths, field), form))
    assert not any("h_int" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("error")
def test_equal_yz_and_zx_keep_the_blocks_apart():
    assert channels(d_shell_in_blocks(TETRAGONAL, np.ones(5))) == [(2, 1), (2, 1), (2, 1), (4, 1)]


def test_element_within_a_block_is_named_as_the_cause_of_a_link():
    places = [("t", 0), ("t", 1), ("z", 0), ("t", 2), ("x", 0)]
    mapping = {(spin, m): (spin + block, i) for spin in SPINS for m, (block, i) in enumerate(places)}
    t2g = np.array([[0, 0, 0], [0, 0, 1e-3], [0, 1e-3, 0]])
    levels = {spin + block: h for spin in SPINS for block, h in (("t", t2g), ("z", np.eye(1)), ("x", np.eye(1)))}
    model = {
        "beta": 10.0,
        "h_loc0": levels,
        "energies": {block: np.full(len(h), 0.3) for block, h in levels.items()},
        "couplings": {block: 0.4 * np.eye(len(h)) for block, h in levels.items()},
        "h_int": slater(2, U=4.0, J=0.9, basis="cubic", map_operator_structure=mapping),
    }
    with pytest.warns(AccuracyWarning, match=r"t', 1\) and \('..t', 2\) are mixed by an element of 0\.001"):
        pole_model(model)


def test_interaction_that_links_blocks_by_itself_is_named():
    with pytest.warns(AccuracyWarning, match="^h_int lets electrons pass"):
        pole_model(shell(pair(U0, U1, U1, D0, 0.7), [-0.5, -0.4]))
