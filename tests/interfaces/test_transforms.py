import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from triqs.operators import n

from interfaces.exact import Model, anderson, dimer
from triqs_vared.interfaces.triqs.compat import gf
from triqs_vared.interfaces.triqs.functions.transforms import (
    from_tau,
    pole_sum_in_legendre,
    pole_sum_in_tau,
    to_legendre,
    to_tau,
)
from triqs_vared.model.functions.poles import Poles


def test_the_rest_is_transformed_when_the_tail_is_only_roughly_right():
    model = Model(5.0, 2, {"up": dimer().h["up"]}, n("up", 0) * n("up", 1))
    G_iw = model.green("iw", 2000)["up"][2000:]
    tail = Poles(np.zeros((2, 2)), np.array([0.3, -0.2]), np.eye(2))
    G_tau = to_tau(G_iw, tail, model.beta, 4001)[::200]
    np.testing.assert_allclose(G_tau[1:-1], model.green("tau", 21)["up"][1:-1], atol=1e-5)
    np.testing.assert_allclose(to_legendre(G_iw, tail, model.beta, 8), model.green("l", 8)["up"], atol=1e-5)


def test_far_poles_at_low_temperature_do_not_overflow():
    poles = np.array([-27.0, 0.0, 1e4]), np.ones((3, 1, 1))
    np.testing.assert_allclose(pole_sum_in_tau(*poles, 1000.0, 3)[:, 0, 0], [-1.5, -0.5, -1.5])
    assert pole_sum_in_legendre(*poles, 1000.0, 2)[0, 0, 0] == pytest.approx(-500 - 1 / 27 - 1e-4)


def test_G_tau_from_a_mesh_that_ends_inside_the_spectrum():
    model = anderson()
    S = model.solver(n_iw=8)
    S.solve(h_int=model.h_int)
    np.testing.assert_allclose(S.G_tau["up"].data, model.green("tau", S.n_tau)["up"], atol=1e-5)


def test_from_tau_on_the_coarsest_mesh_and_with_noise():
    model = dimer()
    exact = model.hybridization(gf.MeshImFreq(model.beta, "Fermion", 50))["up"].data[50:]
    Delta_tau = model.hybridization(gf.MeshImTime(model.beta, "Fermion", 100))["up"].data
    np.testing.assert_allclose(from_tau(Delta_tau, model.beta, 50), exact, atol=1e-10)
    noise = 1e-4 * np.random.default_rng(0).normal(size=Delta_tau.shape)
    np.testing.assert_allclose(from_tau(Delta_tau + noise, model.beta, 50), exact, atol=3e-4)
