"""CTHYB's submodules, against the installed ones."""

import inspect
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")
pytest.importorskip("triqs_cthyb", reason="the comparison needs triqs_cthyb")

import triqs_cthyb
from triqs.operators import n
from triqs.operators.util import U_matrix_kanamori, h_int_kanamori
from triqs.stat.histograms import Histogram

import triqs_vared
from interfaces.exact import anderson, dimer, distance
from triqs_vared import Solver, multiplet_tools, tail_fit, util
from triqs_vared.interfaces.solid_dmft.run import _in_place_of_cthyb
from triqs_vared.interfaces.triqs.compat import gf


@pytest.fixture(scope="module", params=[anderson, dimer])
def S(request):
    return request.param().solved()


@pytest.mark.parametrize("name", ["solver", "solver_core", "version", "tail_fit", "util", "multiplet_tools"])
def test_every_name_is_there_with_its_parameters(name):
    theirs, ours = (import_module(f"{package}.{name}") for package in ("triqs_cthyb", "triqs_vared"))
    for key, value in vars(theirs).items():
        if not key.startswith("_") and (isinstance(value, str) or getattr(value, "__module__", "") == theirs.__name__):
            assert hasattr(ours, key), key
            if inspect.isfunction(value):
                assert list(inspect.signature(getattr(ours, key)).parameters) == list(
                    inspect.signature(value).parameters
                )
    assert set(triqs_cthyb.__all__) <= set(triqs_vared.__all__)


def test_solve_generic_stays_a_function_when_imported_as_a_module():
    script = "from triqs_vared.solve_generic import solve_generic as f; from triqs_vared import solve_generic as g"
    subprocess.run([sys.executable, "-c", f"{script}; assert f is g and callable(g)"], check=True)


def test_moments_and_occupations(S):
    rho, atom, h_int = S.density_matrix, S.h_loc_diagonalization, S.last_solve_parameters.h_int
    for module, name, arguments, own in [
        (util, "orbital_occupations", (rho, S.gf_struct, atom), S.orbital_occupations),
        (tail_fit, "green_high_frequency_moments", (rho, atom, S.gf_struct, S.h_loc), S.G_moments),
        (tail_fit, "sigma_high_frequency_moments", (rho, atom, S.gf_struct, h_int), S.Sigma_moments),
    ]:
        ours = getattr(module, name)(*arguments)["up"]
        theirs = getattr(import_module(module.__name__.replace("vared", "cthyb")), name)(*arguments)["up"]
        np.testing.assert_allclose(ours, own["up"], atol=1e-6)
        shared = slice(1 if "sigma" in name and ours.shape[-1] > 1 else None)  # CTHYB 3.3 squares Σ₀ by element
        np.testing.assert_allclose(ours[shared], theirs[shared], atol=1e-12, strict=True)


@pytest.mark.parametrize(
    "window",
    [
        {},
        {"fit_min_n": 40, "fit_max_n": 90, "fit_max_moment": 4},
        {"fit_min_w": 30.0, "fit_max_w": 70.0, "fit_min_n": 1},
    ],
)
@pytest.mark.parametrize("known", [False, True])
def test_tail_fit(S, window, known):
    noisy = S.Sigma_iw.copy()
    for _, g in noisy:
        g.data[:] += 1e-3 * np.random.default_rng(0).normal(size=g.data.shape)
    ours, options = noisy.copy(), window | {"fit_known_moments": S.Sigma_moments if known else None}
    assert tail_fit.tail_fit(ours, **options) is ours
    assert distance(ours, triqs_cthyb.tail_fit.tail_fit(noisy.copy(), **options)) < 1e-12
    assert distance(ours, noisy) > 1e-4


def test_nfft_buffers():
    histograms, structure = {"a": Histogram(0, 20), "b": Histogram(0, 20)}, [("a", [0, 1]), ("b", [0])]
    for order in (3, 7, 7):
        histograms["a"] << order
    expected = triqs_cthyb.estimate_nfft_buf_size(structure, histograms)
    assert util.estimate_nfft_buf_size(structure, histograms) == expected == {"a": 13, "b": 1}
    assert util.estimate_nfft_buf_size([("a", 2), ("b", 1)], histograms) == expected
    assert util.block_size_from_gf_struct("a", structure) == 2


def test_refusals(S):
    with pytest.raises(ValueError, match="Lower fit_min_n"):
        tail_fit.tail_fit(S.Sigma_iw.copy(), fit_min_w=1e6)
    with pytest.raises(ValueError, match="fit_known_moments"):
        tail_fit.tail_fit(S.Sigma_iw.copy(), fit_known_moments={"up": S.Sigma_moments["up"]})
    with pytest.raises(ValueError, match="same solver"):
        util.orbital_occupations([], S.gf_struct, S.h_loc_diagonalization)
    with pytest.raises(ValueError, match="gf_struct"):
        util.orbital_occupations(S.density_matrix, [("up", 5)], S.h_loc_diagonalization)
    with pytest.raises(ValueError, match="measure_pert_order"):
        util.estimate_nfft_buf_size(S.gf_struct, S.perturbation_order)


@pytest.mark.parametrize("off_diag", [True, False])
def test_multiplets(off_diag):
    pytest.importorskip("pandas", reason="the table is a DataFrame")
    spins = ["up", "down"]
    structure = [(s, 2) for s in spins] if off_diag else [(f"{s}_{i}", 1) for s in spins for i in (0, 1)]
    S = Solver(3.0, structure, n_iw=40, n_tau=101)
    S.G0_iw << gf.inverse(gf.iOmega_n + 2.0)
    S.solve(h_int=h_int_kanamori(spins, 2, *U_matrix_kanamori(2, 2.0, 0.3), 0.3, off_diag=off_diag))
    arguments = (S.density_matrix, S.h_loc_diagonalization, 2, spins, off_diag)
    ours = multiplet_tools.multiplet_analysis(*arguments)
    assert ours.equals(import_module("triqs_cthyb.multiplet_tools").multiplet_analysis(*arguments))
    assert ours["prob"].sum() == pytest.approx(1) and list(ours["S2"]).count(2) == 3

    with pytest.raises(ValueError, match="match the solver's gf_struct"):
        multiplet_tools.multiplet_analysis(*arguments[:4], not off_diag)
    S.solve(h_int=n(structure[0][0], 0) * n(structure[-1][0], structure[-1][1] - 1))
    with pytest.raises(ValueError, match="does not conserve S²"):
        multiplet_tools.multiplet_analysis(S.density_matrix, S.h_loc_diagonalization, *arguments[2:])


def test_the_solid_dmft_hook_supplies_them_without_cthyb(monkeypatch):
    """solid_dmft's Hubbard-I solver imports them."""
    monkeypatch.setitem(sys.modules, "triqs_cthyb", None)
    with _in_place_of_cthyb(Solver):
        from triqs_cthyb.tail_fit import sigma_high_frequency_moments
        from triqs_cthyb.util import orbital_occupations
    assert sigma_high_frequency_moments is tail_fit.sigma_high_frequency_moments
    assert orbital_occupations is util.orbital_occupations
    assert sys.modules["triqs_cthyb"] is None
