"""Restricted and unrestricted Hartree-Fock against the equations they must satisfy, and against atomic limits."""

import numpy as np
import pytest

from brute_force import BruteForce
from models import SPINS, number
from support import KINDS, as_problem, distance, green_error, one_orbital, rotated, rough, small_model
from triqs_vared import kanamori, solve

pytestmark = [rough, pytest.mark.filterwarnings("error:.*converge")]


@pytest.mark.parametrize("method", ["rhf", "uhf"])
@pytest.mark.parametrize("kind", KINDS)
def test_state_is_that_of_its_own_mean_field(kind, method):
    model = small_model(kind)
    result = solve(as_problem(model), method=method)
    field = {block: sigma[0] for block, sigma in result.Sigma_iw.items()}
    free = BruteForce(**{**model, "h_int": [], "h_loc0": {b: h + field[b] for b, h in model["h_loc0"].items()}})
    assert green_error(result, free) < 1e-9
    assert distance(result.density, free.density) < 1e-7
    omega = np.linspace(-4, 4, 9)
    assert distance(result.G_w(omega, 0.1), free.G(omega + 0.1j)) < 1e-6
    interaction, potential = free.expectation(model["h_int"]), sum(np.vdot(field[b], free.density[b]) for b in field)
    assert potential == pytest.approx(2 * interaction, abs=1e-6)
    assert result.expectation(model["h_int"]) == pytest.approx(interaction, abs=1e-6)
    assert result.free_energy == pytest.approx(free.free_energy + interaction - potential, abs=1e-6)


@pytest.mark.parametrize("beta", [100.0, np.inf])
@pytest.mark.parametrize(("U", "magnetic"), [(0.3, False), (6.0, True)])
def test_moment_forms_only_at_strong_coupling(U, magnetic, beta):
    problem = as_problem(one_orbital(-U / 2, [-1.0, -0.3, 0.0, 0.3, 1.0], [0.3] * 5, U, beta))
    rhf, uhf = (solve(problem, method=method) for method in ("rhf", "uhf"))
    assert [rhf.density[spin][0, 0] for spin in SPINS] == pytest.approx([0.5, 0.5])
    moment = abs(uhf.density["up"] - uhf.density["dn"])[0, 0]
    if magnetic:
        assert moment > 0.8 and uhf.free_energy < rhf.free_energy - 0.5
    else:
        assert moment < 1e-4 and uhf.free_energy == pytest.approx(rhf.free_energy, abs=1e-8)


@pytest.mark.parametrize("one_block", [False, True])
@pytest.mark.parametrize("electrons", [1, 2, 3, 4])
def test_unrestricted_state_of_a_degenerate_shell_has_orbital_order_and_obeys_hund(electrons, one_block):
    U, J, mu = 5.0, 0.5, {1: 1.7, 2: 5.2, 3: 10.0, 4: 14.7}[electrons]
    model = {
        "beta": 200.0,
        "h_loc0": dict.fromkeys(SPINS, -mu * np.eye(3)),
        "energies": dict.fromkeys(SPINS, np.repeat([-1.0, 1.0], 3)),
        "couplings": dict.fromkeys(SPINS, 0.01 * np.tile(np.eye(3), 2)),
        "h_int": kanamori(3, U=U, J=J),
    }
    result = solve(as_problem(rotated(model, np.eye(6)) if one_block else model), method="uhf")
    repulsion = {1: 0, 2: U - 3 * J, 3: 3 * (U - 3 * J), 4: 6 * U - 13 * J}[electrons]
    assert result.free_energy == pytest.approx(repulsion - mu * electrons, abs=1e-3)
    occupations = np.sort(np.concatenate([np.linalg.eigvalsh(n) for n in result.density.values()]))
    assert occupations == pytest.approx([0] * (6 - electrons) + [1] * electrons, abs=1e-3)


def test_restricted_atom_at_zero_temperature_has_a_fractional_filling():
    result = solve(as_problem(one_orbital(-1.0, [], [], 4.0, np.inf)), method="rhf")
    assert result.density["up"][0, 0] == pytest.approx(0.25, abs=1e-5)
    assert result.free_energy == pytest.approx(-0.25, abs=1e-6)


def test_questions_about_the_cluster_are_refused():
    result, n = solve(as_problem(small_model("one orbital")), method="rhf"), number(("up", 0))
    for ask in (lambda: result.cluster, lambda: result.effective_model, lambda: result.correlation(n, n)):
        with pytest.raises(ValueError, match="Hartree-Fock"):
            ask()
