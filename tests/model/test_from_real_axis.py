"""Problems stated on the real axis, from arrays and from TRIQS."""

import warnings

import numpy as np
import pytest

from models import SPINS
from support import bethe, distance, hubbard, needs_triqs, rough, semicircle
from triqs_vared import AccuracyWarning, ImpurityProblem, solve

pytestmark = rough

OMEGA = np.linspace(-1.5, 1.5, 601)
LOCAL = {"beta": 20, "h_loc0": dict.fromkeys(SPINS, -1.0), "h_int": hubbard(2.0), "n_iw": 300}


def delta(omega):
    return semicircle(omega + 1e-9j) / 4


def from_arrays(omega=OMEGA, **changes):
    arguments = {**LOCAL, "omega": omega, "Delta_w": dict.fromkeys(SPINS, delta(omega)), **changes}
    return ImpurityProblem.from_real_axis(**arguments)


@pytest.mark.parametrize("omega", [OMEGA, OMEGA[::-1], np.sinh(OMEGA)], ids=["even", "descending", "uneven"])
def test_answer_is_that_of_the_same_bath_on_the_matsubara_axis(omega):
    result = solve(from_arrays(omega), n_bath=2)
    assert distance(result.G_iw, solve(bethe(), n_bath=2).G_iw) < 0.01


def test_zero_temperature():
    zero, cold = (solve(from_arrays(beta=beta), n_bath=1, correction=False) for beta in (np.inf, 1e5))
    assert zero.converged and zero.free_energy == pytest.approx(cold.free_energy, abs=2e-5)
    assert zero.density["up"][0, 0] == pytest.approx(0.5, abs=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Delta_w": {"up": delta(OMEGA), "dn": delta(OMEGA).conj()}}, "'dn'.*sign"),
        ({"Delta_w": dict.fromkeys(SPINS, delta(OMEGA)[1:])}, "omega"),
        ({"n_levels": 0}, "n_levels"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        from_arrays(**changes)


def test_grid_is_required_for_arrays():
    with pytest.raises(ValueError, match="omega is missing"):
        ImpurityProblem.from_real_axis(**LOCAL, Delta_w=dict.fromkeys(SPINS, delta(OMEGA)))


@needs_triqs
@pytest.mark.parametrize("shape", [(1, 1), ()])
def test_triqs_green_functions(shape):
    from triqs_vared.interfaces.triqs.compat import gf

    g = gf.Gf(mesh=gf.MeshReFreq(-1.5, 1.5, 601), target_shape=shape)
    g.data[...] = delta(OMEGA).reshape(-1, *shape)
    expected = solve(from_arrays(), method="rhf").G_iw
    for Delta_w in (dict.fromkeys(SPINS, g), gf.BlockGf(name_list=list(SPINS), block_list=[g, g], make_copies=True)):
        problem = ImpurityProblem.from_real_axis(**LOCAL, Delta_w=Delta_w)
        assert distance(solve(problem, method="rhf").G_iw, expected) < 1e-6
    with pytest.raises(ValueError, match="omega differs"):
        from_arrays(2 * OMEGA, Delta_w=Delta_w)
    with pytest.raises(ValueError, match="MeshImFreq"):
        from_arrays(Delta_w=dict.fromkeys(SPINS, gf.Gf(mesh=gf.MeshImFreq(20, "Fermion", 10), target_shape=shape)))
    with pytest.raises(TypeError, match="Delta_w must be a dict"):
        from_arrays(Delta_w=g)


def test_grid_that_ends_inside_the_band_is_warned_about_unless_a_window_is_given():
    short = OMEGA[OMEGA < 0.8]
    with pytest.warns(AccuracyWarning, match=r"omega ends at 0\.795, inside the band of Delta_w\['(up|dn)'\]"):
        from_arrays(short)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cut, windowed = from_arrays(short, window=(-2, 0.795)), from_arrays(window=(-2, 0.795))
    assert distance(solve(cut, method="rhf").G_iw, solve(windowed, method="rhf").G_iw) < 1e-5


def test_equidistant_levels_that_miss_the_first_frequency_are_warned_about():
    with pytest.warns(AccuracyWarning, match="at the first Matsubara frequency"):
        from_arrays(beta=100, n_levels=16)
