"""Real-frequency functions and correlators against Lehmann sums of the whole system."""

import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from triqs.operators import c, c_dag, n

from interfaces.exact import anderson, dimer
from triqs_vared import Solver
from triqs_vared.interfaces.triqs.compat import gf

SPIN = 0.5 * (n("up", 0) - n("down", 0))
CHARGE = n("up", 0) + n("down", 0)


@pytest.fixture(scope="module")
def solved():
    model = anderson()
    return model, model.solved()


def test_real_axis(solved):
    model, S = solved
    S.set_real_axis(gf.MeshReFreq(-3.0, 4.0, 71), eta=0.1)
    z = np.linspace(-3, 4, 71) + 0.1j
    weights, initial, final = model.correlator(c("up", 0), c_dag("up", 0))
    weights = weights * (np.exp(-model.beta * initial) + np.exp(-model.beta * final))
    G = np.array([(weights / (x + initial - final)).sum() for x in z])
    G0 = np.array([np.linalg.inv(x * np.eye(3) - model.h["up"])[0, 0] for x in z])
    np.testing.assert_allclose(S.G_w["up"].data[:, 0, 0], G, atol=1e-5)
    np.testing.assert_allclose(S.Sigma_w["up"].data[:, 0, 0], 1 / G0 - 1 / G, atol=1e-4)


def test_excitations_and_an_eta_for_each_point_survive_storing(solved, tmp_path):
    from h5 import HDFArchive

    model, exact = solved
    S, mesh, eta = (
        model.solved(n_bath=1, mixing="bath", excitations=2),
        gf.MeshReFreq(-3.0, 4.0, 8),
        np.arange(1, 9) / 8,
    )
    for solver in (S, exact):
        solver.set_real_axis(mesh, eta)
    with HDFArchive(str(tmp_path / "solver.h5"), "w") as archive:
        archive["S"] = S
    with HDFArchive(str(tmp_path / "solver.h5"), "r") as archive:
        loaded = archive["S"]
    assert loaded.result.route == "truncated"
    np.testing.assert_allclose(loaded.G_w["up"].data, exact.G_w["up"].data, atol=1e-5)


def test_numbers_of_a_metal_and_its_smooth_self_energy_survive_storing(tmp_path):
    from h5 import HDFArchive

    S = Solver(20.0, [("up", 1), ("down", 1)], n_iw=200)
    assert S.quasiparticle_weight is S.entropy is None
    S.G0_iw << gf.inverse(gf.iOmega_n + 0.8 - 0.25 * gf.SemiCircular(1.0))
    S.solve(h_int=2 * n("up", 0) * n("down", 0), n_bath=3)
    S.set_real_axis(gf.MeshReFreq(-0.01, 0.01, 3))
    with HDFArchive(str(tmp_path / "solver.h5"), "w") as archive:
        archive["S"] = S
    with HDFArchive(str(tmp_path / "solver.h5"), "r") as archive:
        loaded = archive["S"]
    below, middle, above = loaded.Sigma_w["up"].data.ravel()
    assert S.scattering_rate["up"] == pytest.approx([-middle.imag])
    assert S.quasiparticle_weight["up"] == pytest.approx([1 / (1 - (above - below).real / 0.02)], rel=5e-3)
    assert S.interaction_energy == pytest.approx(S.result.expectation(2 * n("up", 0) * n("down", 0)))
    assert 0 < loaded.error_of(lambda r: r.interaction_energy) < 0.01 and 0 < S.entropy < 2 * np.log(2)


def test_default_real_axis_holds_the_spectrum(solved):
    _, S = solved
    S.set_real_axis(eta=0.02)
    assert -S.G_w["up"].data.imag.sum() * S.G_w.mesh.delta / np.pi == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("channel", "operator"), [("spin", SPIN), ("charge", CHARGE), (n("up", 0), n("up", 0))])
def test_susceptibility_on_both_axes(solved, channel, operator):
    model, S = solved
    beta = model.beta
    weights, initial, final = model.correlator(operator, operator)

    def lehmann(z):
        return (weights * (np.exp(-beta * final) - np.exp(-beta * initial)) / (z + initial - final)).sum()

    chi = S.susceptibility(channel, gf.MeshImFreq(beta, "Boson", 3)).data
    np.testing.assert_allclose(chi[3:], [lehmann(2j * np.pi * k / beta) for k in (1, 2)], atol=1e-6)
    np.testing.assert_allclose(chi[:2], chi[:2:-1], atol=1e-10)
    in_field = [type(model)(beta, 1, model.h, model.h_int - h * operator).expectation(operator) for h in (-1e-5, 1e-5)]
    assert chi[2] == pytest.approx((in_field[1] - in_field[0]) / 2e-5, abs=1e-5)

    chi = S.susceptibility(channel, gf.MeshReFreq(0.0, 3.0, 7), eta=0.1).data
    np.testing.assert_allclose(chi, [lehmann(omega + 0.1j) for omega in np.linspace(0, 3, 7)], atol=1e-5)


def test_O_tau_has_the_second_operator_at_the_later_time():
    model = dimer()
    first, second = c_dag("up", 0) * c("up", 1), n("dn", 0)
    S = model.solved(measure_O_tau=(first, second))
    weights, initial, final = model.correlator(second, first)
    taus = np.linspace(0, model.beta, S.n_tau)[::250]
    expected = np.array([(weights * np.exp(-(model.beta - tau) * initial - tau * final)).sum() for tau in taus])
    assert np.abs(expected - expected[::-1]).max() > 1e-3
    np.testing.assert_allclose(S.O_tau.data[::250], expected, atol=1e-6)
    assert S.O_tau.mesh.statistic == "Boson"


def test_refusals(solved):
    model, S = solved
    bosonic = gf.MeshImFreq(model.beta, "Boson", 3)
    with pytest.raises(ValueError, match="Boson"):
        S.susceptibility("spin", S.G_iw.mesh)
    with pytest.raises(ValueError, match="'spin', 'charge'"):
        S.susceptibility("magnetic", bosonic)
    with pytest.raises(ValueError, match="positive broadening"):
        S.set_real_axis(eta=-0.1)
    with pytest.raises(TypeError, match="MeshReFreq"):
        S.set_real_axis(np.linspace(-1, 1, 5))
    nameless = Solver(model.beta, [("a", 1)])
    with pytest.raises(RuntimeError, match="first solve"):
        nameless.susceptibility("charge", bosonic)
    nameless.G0_iw << gf.inverse(gf.iOmega_n)
    nameless.solve(h_int=0.1 * n("a", 0))
    with pytest.raises(ValueError, match="pass S_z as an Operator"):
        nameless.susceptibility("spin", bosonic)
