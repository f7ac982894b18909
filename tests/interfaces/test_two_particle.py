"""The ``measure_G2_*`` options, beside the real CTHYB and the array interface."""

import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from triqs.operators import n

from interfaces.exact import Model, anderson
from triqs_vared import Solver
from triqs_vared.interfaces.triqs.compat import gf

BOX = {"measure_G2_n_bosonic": 2, "measure_G2_n_fermionic": 2}
FORMS = ("G2_iw", "G2_iw_ph", "G2_iw_pp")


@pytest.mark.parametrize("order", ["AABB", "ABBA"])
def test_meshes_and_numbers_are_those_of_cthyb(order):
    """Blocks of two sizes, with an off-diagonal bath, away from half filling."""
    triqs_cthyb = pytest.importorskip("triqs_cthyb", reason="the comparison needs triqs_cthyb")
    both = []
    for kind in (triqs_cthyb.Solver, Solver):
        S = kind(beta=2.0, gf_struct=[("a", 2), ("b", 1)], n_iw=100, n_tau=601)
        Delta = S.G0_iw["a"].copy()
        Delta << gf.inverse(gf.iOmega_n - np.array([[0.5, 0.7], [0.7, -0.4]]))
        S.G0_iw["a"] << gf.inverse(gf.iOmega_n + np.array([[0.9, 0.3], [0.3, 0.2]]) - 2 * Delta)
        S.G0_iw["b"] << gf.inverse(gf.iOmega_n + 1.2 - 2 * gf.inverse(gf.iOmega_n - 0.3))
        S.solve(
            h_int=3 * n("a", 0) * n("b", 0) + n("a", 0) * n("a", 1),
            n_cycles=20000,
            length_cycle=200,
            verbosity=0,
            measure_G2_block_order=f"block_order::{order}",
            measure_G2_blocks={("a", "a"), ("a", "b")},
            **BOX,
            **{f"measure_{name}": True for name in FORMS},
        )
        both.append(S)
    for name in FORMS:
        theirs, ours = (getattr(S, name) for S in both)
        assert list(ours.indices) == list(theirs.indices)
        for pair, g in theirs:
            assert ours[pair].mesh == g.mesh and ours[pair].data.shape == g.data.shape
            assert np.abs(ours[pair].data - g.data).max() <= 0.05 * np.abs(g.data).max(), (name, pair)


def test_complex_input_in_every_form():
    h = np.array([[-0.8, 0.2 + 0.3j, 0.5], [0.2 - 0.3j, -0.3, 0.4j], [0.5, -0.4j, 0.2]])
    model = Model(4.0, 2, {"up": h, "dn": h.conj()}, 2 * n("up", 0) * n("dn", 0) + n("up", 1) * n("dn", 1))
    S = model.solved(**BOX, **{f"measure_{name}_nfft": True for name in FORMS}, measure_G2_iw_pp=True)
    assert S.G2_iw is None and S.G2_iw_ph is None and 0 < S.G2_error_estimate < 1e-4
    ph, pp = S.result.G2_iw("ph", 4, 5)["up", "dn"], S.result.G2_iw("pp", 2, 2, blocks=[("up", "dn")])["up", "dn"]
    assert S.G2_iw_ph_nfft["up", "dn"].data == pytest.approx(ph[2:5, 3:7, 3:7], abs=1e-8)
    assert S.G2_iw_pp["up", "dn"].data == pytest.approx(pp, abs=1e-8)
    assert not np.shares_memory(S.G2_iw_pp["up", "dn"].data, S.G2_iw_pp_nfft["up", "dn"].data)
    # CTHYB's source adds M(ν₂, ν₁)_ji M(ν₄, ν₃)_lk here, where the ph channel adds M(ν, ν + ω)_ij M(ν′ + ω, ν′)_kl.
    first, second, third = np.ix_(*[range(4)] * 3)
    expected = ph[3 + first - second, 3 + second, 3 + third].transpose(0, 1, 2, 4, 3, 6, 5)
    assert S.G2_iw_nfft["up", "dn"].data == pytest.approx(expected, abs=1e-8)


def test_the_next_solve_forgets_them_and_ignores_their_options():
    model = anderson()
    S = model.solved(**BOX, measure_G2_iw_ph=True)
    assert S.G2_iw_ph["up", "down"].data.any()
    S.solve(h_int=model.h_int, measure_G2_blocks={("no", "such")}, measure_G2_n_bosonic=0)
    assert S.G2_iw_ph is None and S.G2_error_estimate is None


def test_correlators_carry_their_estimate():
    S = Solver(40.0, [("up", 1), ("down", 1)], n_bath=1, correction=True)
    S.G0_iw << gf.inverse(gf.iOmega_n + 1.0 - 0.25 * gf.SemiCircular(1.0))
    spin = (n("up", 0) - n("down", 0)) / 2
    S.solve(h_int=2 * n("up", 0) * n("down", 0), measure_O_tau=(spin, spin))
    chi, best = S.susceptibility("spin", gf.MeshImFreq(40.0, "Boson", 1)), S.result.correlation(spin, spin, n_bath=6)
    assert abs(chi.data.item() - best.susceptibility([0]).item()) < 3 * chi.error_estimate < 0.01
    assert np.abs(S.O_tau.data - best.tau(np.linspace(0, 40, S.n_tau))).max() < 3 * S.O_tau_error_estimate < 1e-3
