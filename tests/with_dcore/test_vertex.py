"""What dcore_bse gets from the solver. That program needs ChiQ, which is not on PyPI, so its call is made here."""

from pathlib import Path

import numpy as np
import pytest
from dcore.tools import make_block_gf, to_spin_full_U_matrix
from dcorelib.triqs_compat.gf import GfImFreq

from brute_force import BruteForce
from triqs_vared import AccuracyWarning, kanamori
from triqs_vared.interfaces.dcore.results import ShellResults
from triqs_vared.interfaces.dcore.settings import read_settings
from triqs_vared.interfaces.dcore.solver import ShellSolver

BETA, U, J, N_BOSONIC, N_FERMIONIC = 3.0, 1.5, 0.3, 3, 2


def two_orbitals(blocks, n_iw=200):
    """DCore's solver, the exact state, and the label of each flavor. Nothing is symmetric, and nothing real."""
    rng, size = np.random.default_rng(2), 4 // len(blocks)
    h, V = ({b: 0.3 * rng.normal(size=(size, n, 2)) @ [1, 1j] for b in blocks} for n in (size, 1))
    flavors = [(block, i) for block in blocks for i in range(size)]
    labels = dict(zip([(spin, i) for spin in ("up", "dn") for i in range(2)], flavors, strict=True))
    exact = BruteForce(
        beta=BETA,
        h_loc0={b: h[b] + h[b].conj().T - np.eye(size) for b in blocks},
        energies=dict.fromkeys(blocks, 0.2),
        couplings=V,
        h_int=kanamori(2, U, J, map_operator_structure=labels),
    )
    tensor, (i, j) = np.zeros((2,) * 4), np.indices((2, 2))
    tensor[i, j, i, j], tensor[i, j, j, i], tensor[i, i, j, j] = U - 2 * J, J, J
    tensor[i, i, i, i] = U

    Path("in.ini").write_text("[impurity_solver]\nname = vared\n")
    settings, structure = read_settings(["in.ini"], "bse"), dict.fromkeys(blocks, np.arange(size))
    of_dcore = BETA, structure, to_spin_full_U_matrix(tensor), n_iw
    solver = ShellSolver(settings, ShellResults(settings, resume=False), 1, *of_dcore)
    G0 = make_block_gf(GfImFreq, structure, BETA, n_iw)
    for block, values in exact.G0(1j * (2 * np.arange(-n_iw, n_iw) + 1) * np.pi / BETA).items():
        G0[block].data[...] = values
    solver.set_G0_iw(G0)
    return solver, exact, flavors


def call(solver, only_chi=False):
    return solver.calc_Xloc_ph(None, "", N_FERMIONIC, N_BOSONIC, {"random_seed_offset": 0}, only_chi)


@pytest.mark.parametrize("blocks", [("up", "down"), ("ud",)])
def test_against_the_definitions_of_dcore(blocks):
    """Its note bse.tex: X_pqrs = ∫ ⟨T c†_p(τ₁) c_q(τ₂) c†_s(τ₄) c_r(τ₃)⟩ exp(iντ₂₁ + iν′τ₃₄ + iωτ₂₄) / β²."""
    solver, exact, flavors = two_orbitals(blocks)
    X, chi = call(solver)
    assert set(X) == set(chi)
    assert len(X) == (6 * 2**4 if len(blocks) == 2 else 4**4)
    assert {x.shape for x in X.values()} == {(N_BOSONIC, 2 * N_FERMIONIC, 2 * N_FERMIONIC)}

    def operator(*factors):
        return [([(dagger, flavors[flavor]) for dagger, flavor in factors], 1.0)]

    fermionic = (2 * np.arange(-N_FERMIONIC, N_FERMIONIC) + 1) * np.pi / BETA
    nodes, weights = np.polynomial.legendre.leggauss(40)
    taus, bosonic = BETA * (nodes + 1) / 2, 2 * np.pi * np.arange(N_BOSONIC) / BETA
    for p, q, r, s in [(0, 1, 1, 0), (0, 1, 0, 0), (0, 1, 2, 3), (0, 3, 1, 2), (2, 1, 2, 0)]:
        factors = (True, p), (False, q), (True, s), (False, r)
        for m, n, n_other in [(0, 1, 3), (1, 2, 2), (2, 0, 3)]:
            omega, nu, other = bosonic[m], fermionic[n], fermionic[n_other]
            expected = exact.time_ordered(list(map(operator, factors)), [-nu, nu + omega, -other - omega]) / BETA
            assert X[p, q, r, s][m, n, n_other] == pytest.approx(expected, rel=1e-3)

        A, B = operator(*factors[:2]), operator(*factors[2:])
        connected = exact.correlation_tau(A, B, taus) - exact.expectation(A) * exact.expectation(B)
        expected = BETA / 2 * np.exp(1j * np.outer(bosonic, taus)) @ (weights * connected)
        np.testing.assert_allclose(chi[p, q, r, s], expected, atol=1e-4)


def test_the_susceptibility_alone_and_from_too_few_frequencies():
    with pytest.warns(AccuracyWarning, match=r"n_iw = 14 frequencies are too few"):
        X, chi = call(two_orbitals(("up", "down"), n_iw=14)[0], only_chi=True)
    assert X is None
    assert chi[0, 0, 0, 0].shape == (N_BOSONIC,)
