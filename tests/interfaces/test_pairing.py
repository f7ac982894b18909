"""Pair terms and pair susceptibilities through the TRIQS interface."""

import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from h5 import HDFArchive
from triqs.operators import c, c_dag, n

from brute_force import BruteForce
from triqs_vared import AccuracyWarning, Solver
from triqs_vared.interfaces.triqs.compat import gf

BETA, SPINS = 10.0, ("up", "dn")
STRUCTURE = [(spin, 1) for spin in SPINS]
PAIR, HUBBARD = c("dn", 0) * c("up", 0), n("up", 0) * n("dn", 0)
FIELD = 0.3 * (PAIR + c_dag("up", 0) * c_dag("dn", 0))
LEVELS, BATH, HOPPING = {"up": -0.3, "dn": -0.5}, 0.4, 0.5


def test_pair_susceptibility_of_the_hubbard_atom():
    S, adjoint = Solver(BETA, STRUCTURE), c_dag("up", 0) * c_dag("dn", 0)
    S.G0_iw << gf.inverse(gf.iOmega_n + 0.4)
    S.solve(h_int=HUBBARD, measure_O_tau=(adjoint, PAIR))
    weights = np.exp(-BETA * np.array([0, -0.4, -0.4, 0.2]))
    chi = S.susceptibility((PAIR, adjoint), gf.MeshImFreq(BETA, "Boson", 1))
    assert chi.data[0] == pytest.approx((weights[0] - weights[3]) / 0.2 / weights.sum())
    assert S.O_tau.data[0] == pytest.approx(weights[0] / weights.sum())


def test_the_atom_does_without_a_charge_that_pairs_change():
    S, up, dn = Solver(BETA, STRUCTURE), n("up", 0), n("dn", 0)
    S.G0_iw << gf.inverse(gf.iOmega_n + 0.4)
    S.solve(h_int=HUBBARD + FIELD, partition_method="quantum_numbers", quantum_numbers=[up + dn, up - dn])
    with pytest.warns(AccuracyWarning, match="h_loc does not conserve") as caught:
        atom = S.h_loc_diagonalization
    assert len(caught) == 1 and sorted(map(len, atom.energies)) == [1, 1, 2]
    energies = np.sort(np.concatenate(atom.energies)) + atom.gs_energy
    assert energies == pytest.approx([-0.4, -0.4, 0.1 - np.hypot(0.1, 0.3), 0.1 + np.hypot(0.1, 0.3)])


@pytest.mark.parametrize("delta_interface", [False, True])
def test_pair_field_against_brute_force(delta_interface, tmp_path):
    S = Solver(BETA, STRUCTURE, n_iw=200, n_tau=4001, delta_interface=delta_interface)
    tau = np.linspace(0, BETA, S.n_tau)
    if delta_interface:
        for spin in SPINS:
            S.Delta_tau[spin].data[:, 0, 0] = -(HOPPING**2) * np.exp(-BATH * tau) / (1 + np.exp(-BETA * BATH))
        S.solve(h_int=HUBBARD, h_loc0=FIELD + sum(level * n(spin, 0) for spin, level in LEVELS.items()))
    else:
        for spin, level in LEVELS.items():
            S.G0_iw[spin] << gf.inverse(gf.iOmega_n - level - HOPPING**2 * gf.inverse(gf.iOmega_n - BATH))
        S.solve(h_int=HUBBARD + FIELD)
    exact = BruteForce(
        beta=BETA,
        h_loc0={spin: [[level]] for spin, level in LEVELS.items()},
        energies=dict.fromkeys(SPINS, (BATH,)),
        couplings=dict.fromkeys(SPINS, ((HOPPING,),)),
        h_int=HUBBARD + FIELD,
    )
    z = 1j * S.result.omega_n
    anomalous = exact.anomalous_G(("up", 0), ("dn", 0), z)
    with HDFArchive(str(tmp_path / "solver.h5"), "w") as file:
        file["S"] = S
    with HDFArchive(str(tmp_path / "solver.h5"), "r") as file:
        for solver in (S, file["S"]):
            for spin in SPINS:
                assert solver.G_iw[spin].data[S.n_iw :] == pytest.approx(exact.G(z)[spin], abs=1e-7)
                assert -solver.G_tau[spin].data[-1] == pytest.approx(exact.density[spin], abs=1e-7)
            assert solver.result.G_an_iw["up", "dn"].ravel() == pytest.approx(anomalous, abs=1e-7)
