"""``n_bath`` by block, and `Result.bath_sites`."""

import numpy as np
import pytest

from brute_force import BruteForce
from models import SPINS
from support import as_problem, distance, green_error, one_orbital, rough
from triqs_vared import kanamori, load, solve

pytestmark = rough
ONE = one_orbital(-0.8, [-0.7, 0.1, 0.9], [0.4, 0.3, 0.35], 2.0, 5.0)


def two_orbitals(weak):
    """Kanamori's interaction, and two levels for each orbital. The second couples ``weak`` times as strongly."""
    values = {
        "h_loc0": -1.5 * np.eye(2),
        "energies": np.array([-0.5, 0.6] * 2),
        "couplings": np.kron(np.diag([1, weak]), [[0.4, 0.3]]),
    }
    return {"beta": 5.0, "h_int": kanamori(2, 1.5, 0.2)} | {k: dict.fromkeys(SPINS, x) for k, x in values.items()}


def test_the_sites_of_a_result_give_it_again(tmp_path):
    first = solve(as_problem(ONE), n_bath=1)
    assert first.bath_sites == {"up": 1, "dn": 1}
    again = solve(first.problem, n_bath=first.bath_sites)
    assert distance(again.G_iw, first.G_iw) == 0
    again.save(tmp_path / "result.h5")
    assert load(tmp_path / "result.h5").bath_sites == first.bath_sites
    assert solve(first.problem, n_bath=first.bath_sites, method="rhf").bath_sites == {"up": 0, "dn": 0}


def test_equivalent_blocks_may_get_different_numbers():
    result, exact = solve(as_problem(ONE), n_bath={"up": 9, "dn": 1}), BruteForce(**ONE)
    assert result.bath_sites == {"up": 3, "dn": 1} and result.n_bath == 3
    assert green_error(result, exact) < 0.01 and distance(result.density, exact.density) < 0.01
    assert 0 < result.free_energy - exact.free_energy < 0.05


def test_sites_go_to_the_orbital_that_hybridizes_most():
    result = solve(as_problem(two_orbitals(0.02)), n_bath=dict.fromkeys(SPINS, 2), correction=False)
    assert result.bath_sites == {"up": 2, "dn": 2} and not result.cluster.couplings["up"][1].any()


@pytest.mark.parametrize(
    ("n_bath", "words"),
    [
        ({"up": 2, "down": 2}, r"n_bath names \['down'\].*\['up', 'dn'\]"),
        ({"up": 2}, r"n_bath lacks the blocks \['dn'\]"),
        ({"up": 2, "dn": 3}, r"n_bath\['dn'\] is 3.*Use 2 or 4"),
    ],
)
def test_numbers_that_cannot_be_met_are_refused(n_bath, words):
    with pytest.raises(ValueError, match=words):
        solve(as_problem(two_orbitals(1.0)), n_bath=n_bath)
