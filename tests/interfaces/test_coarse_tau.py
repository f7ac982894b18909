import warnings

import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")

from triqs.operators import n

from interfaces.exact import anderson, distance
from triqs_vared import AccuracyWarning, Solver, solve_generic
from triqs_vared.interfaces.triqs.compat import gf
from triqs_vared.interfaces.triqs.functions.hybridization import hybridization_from_tau
from triqs_vared.interfaces.triqs.functions.transforms import from_tau

BETA = 100.0


def band(half_width, n_tau, n_iw, centre=0.0):
    """Δ = 2 × SemiCircular in τ and in iω, by Gauss-Chebyshev quadrature."""
    angles = np.arange(1, 2001) * np.pi / 2001
    levels, weights = centre + half_width * np.cos(angles), 4 / 2001 * np.sin(angles) ** 2
    tau, iw = np.linspace(0, BETA, n_tau)[:, None], 1j * np.pi / BETA * (2 * np.arange(n_iw)[:, None] + 1)
    in_tau = -np.exp(-tau * levels - np.logaddexp(0, -BETA * levels)) @ weights
    return in_tau[:, None, None] + 0j, (1 / (iw - levels) @ weights)[:, None, None]


def solved_and_error(half_width):
    """The solver on 101 times, and its distance to the solution from the exact Δ(iω)."""
    S = Solver(BETA, [("up", 1), ("down", 1)], n_iw=50, n_tau=101, delta_interface=True, n_bath=3)
    for _, delta in S.Delta_tau:
        delta.data[:] = band(half_width, 101, 50)[0]
    Delta_iw, h_int = S.G_iw.copy(), 3.0 * n("up", 0) * n("down", 0)
    Delta_iw << 2 * gf.SemiCircular(half_width)
    S.solve(h_int=h_int, h_loc0=[-1.5, -1.5])
    return S, distance(S.G_iw, solve_generic(Delta_iw, [-1.5, -1.5], h_int, n_bath=3).G_iw)


def test_points_that_do_not_suffice_are_named_and_counted():
    with pytest.warns(AccuracyWarning) as caught:
        S, error = solved_and_error(10.0)
    assert ["n_tau = 101" in str(warning.message) for warning in caught] == [True]
    assert error < 0.01 and error < S.error_estimate < 0.05


def test_points_that_suffice_give_the_right_answer():
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        assert solved_and_error(3.0)[1] < 2e-4


@pytest.mark.filterwarnings("ignore::triqs_vared.AccuracyWarning")
@pytest.mark.parametrize(("n_tau", "noise"), [(101, 0), (101, 1e-5), (201, 0)])
def test_the_error_of_a_complex_matrix_is_bounded(n_tau, noise):
    v, u = np.array([1, 0.3j]), np.array([0.4, 1])
    bands = zip(band(10.0, n_tau, 50), band(2.0, n_tau, 50, centre=4.0), strict=True)
    in_tau, exact = (wide * np.outer(v, v.conj()) + narrow * np.outer(u, u) for wide, narrow in bands)
    in_tau += noise * np.random.default_rng(0).normal(size=(n_tau, 1, 1))
    Delta, bound = hybridization_from_tau({"up": in_tau, "dn": in_tau.conj()}, BETA, 50)
    stiffness = np.pi / BETA * (2 * np.arange(50)[:, None, None] + 1) + np.abs(exact[:, :1, :1].imag)
    error, of_spline = (
        np.abs((found - exact) / stiffness).max() for found in (Delta["up"], from_tau(in_tau, BETA, 50))
    )
    assert error < bound and error < of_spline / 5
    np.testing.assert_allclose(Delta["dn"], Delta["up"].swapaxes(1, 2), atol=1e-8)


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-2])
def test_a_fine_mesh_is_left_to_the_spline(noise):
    in_tau = band(10.0, 4001, 1)[0]
    in_tau += noise * np.sqrt(np.abs(in_tau)) * np.random.default_rng(1).normal(size=in_tau.shape)
    Delta, error = hybridization_from_tau({"up": in_tau}, BETA, 500)
    assert error == 0 and np.array_equal(Delta["up"], from_tau(in_tau, BETA, 500))


def test_the_wrong_sign_is_still_refused():
    S = Solver(BETA, [("up", 1)], n_iw=50, n_tau=101, delta_interface=True)
    S.Delta_tau["up"].data[:] = -band(10.0, 101, 50)[0]
    with pytest.raises(ValueError, match="not causal"):
        S.solve(h_int=n("up", 0), h_loc0=[0.0])


def test_average_order_does_not_depend_on_the_times():
    model = anderson()
    coarse, fine = model.solver(n_iw=10, n_tau=20), model.solver()
    for S in (coarse, fine):
        S.solve(h_int=model.h_int)
    assert coarse.average_order == pytest.approx(fine.average_order, abs=1e-5)


@pytest.mark.filterwarnings("ignore::triqs_vared.AccuracyWarning")
def test_spin_and_particle_hole_symmetry_survive_rounding_errors():
    rounding = 1e-14 * np.random.default_rng(0).normal(size=(2, 101, 1, 1))
    up, dn = band(10.0, 101, 50)[0] + rounding
    Delta, _ = hybridization_from_tau({"up": up, "dn": dn}, BETA, 50)
    assert np.abs(Delta["up"] - Delta["dn"]).max() < 1e-11 and np.abs(Delta["up"].real).max() < 1e-11


@pytest.mark.filterwarnings("ignore:.*not quite causal", "ignore:G may be wrong")
def test_the_ringing_of_a_short_fourier_sum_does_not_hide_the_coarse_mesh():
    S = Solver(BETA, [("up", 1), ("down", 1)], n_iw=50, n_tau=101, delta_interface=True, n_bath=3)
    Delta_iw, h_int = S.G_iw.copy(), 3.0 * n("up", 0) * n("down", 0)
    Delta_iw << 2 * gf.SemiCircular(10.0)
    S.Delta_tau << gf.Fourier(Delta_iw)
    with pytest.warns(AccuracyWarning, match="n_tau = 101"):
        S.solve(h_int=h_int, h_loc0=[-1.5, -1.5])
    assert distance(S.G_iw, solve_generic(Delta_iw, [-1.5, -1.5], h_int, n_bath=3).G_iw) < S.error_estimate
