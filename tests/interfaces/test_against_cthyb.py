"""Conventions, checked on the real CTHYB."""

from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")
pytest.importorskip("triqs_cthyb", reason="the comparison needs triqs_cthyb")

import triqs_cthyb
from triqs.operators import n

from interfaces.exact import distance
from triqs_vared import Solver
from triqs_vared.interfaces.triqs import options
from triqs_vared.interfaces.triqs.compat import gf


@pytest.fixture(scope="module")
def solvers():
    """The same script run with both solvers, on a doped impurity with a continuous bath."""
    both = []
    for kind in (triqs_cthyb.Solver, Solver):
        S = kind(beta=4.0, gf_struct=[("up", 1), ("down", 1)], n_iw=100, n_tau=401, n_l=10)
        S.G0_iw << gf.inverse(gf.iOmega_n + 0.5 - 0.25 * gf.SemiCircular(1.0))
        S.solve(
            h_int=2.0 * n("up", 0) * n("down", 0),
            n_cycles=50000,
            measure_G_l=True,
            measure_density_matrix=True,
            use_norm_as_weight=True,
            measure_O_tau=(n("up", 0), n("down", 0)),
            verbosity=0,
        )
        both.append(S)
    return both


def test_numbers_agree_within_the_noise(solvers):
    theirs, ours = solvers
    assert distance(ours.Delta_tau, theirs.Delta_tau) < 1e-3
    assert distance(ours.G_l, theirs.G_l) < 0.05
    np.testing.assert_allclose(ours.G_iw["up"].data[95:105], theirs.G_iw["up"].data[95:105], atol=0.03)
    np.testing.assert_allclose(ours.O_tau.data.mean(), theirs.O_tau.data.mean(), atol=0.005)
    np.testing.assert_allclose(ours.Delta_infty, theirs.Delta_infty, atol=1e-4)
    np.testing.assert_allclose(ours.density_matrix, theirs.density_matrix, atol=0.01)
    for name in ("G_moments", "Sigma_moments", "Sigma_Hartree", "orbital_occupations"):
        np.testing.assert_allclose(getattr(ours, name)["up"], getattr(theirs, name)["up"], atol=0.02, strict=True)


@pytest.mark.filterwarnings("ignore:loc_n_min and loc_n_max remove")
@pytest.mark.parametrize("charges", [{"loc_n_max": 1}, {"loc_n_min": 1}], ids=str)
def test_range_of_charges(charges):
    both = []
    for kind in (triqs_cthyb.Solver, Solver):
        S = kind(beta=4.0, gf_struct=[("up", 1), ("down", 1)], n_iw=100, n_tau=601)
        S.G0_iw << gf.inverse(gf.iOmega_n + 0.3 - 0.25 * gf.SemiCircular(1.0))
        own = {"n_bath": 2} if kind is Solver else {}
        S.solve(h_int=n("up", 0) * n("down", 0), n_cycles=30000, verbosity=0, **charges, **own)
        both.append(S)
    theirs, ours = both
    assert ours.G_moments["up"][1, 0, 0].real < 0.7
    np.testing.assert_allclose(ours.G_iw["up"].data[97:103], theirs.G_iw["up"].data[97:103], atol=0.03)
    assert ours.average_order == pytest.approx(theirs.average_order, rel=0.03)


def test_every_attribute_is_there_with_its_type(solvers):
    theirs, ours = solvers
    for name in dir(theirs):
        if not name.startswith("_") and name not in ("G_tau_accum", "asymmetry_G_tau"):
            value = getattr(theirs, name)
            assert isinstance(getattr(ours, name), type(value)), name
            if isinstance(value, gf.BlockGf | gf.Gf):
                assert getattr(ours, name).mesh == value.mesh, name


def test_every_option_is_taken_and_documented(solvers):
    theirs, ours = solvers
    assert set(theirs.last_solve_parameters) <= set(ours.last_solve_parameters)
    assert theirs.last_constr_parameters == ours.last_constr_parameters
    page = (Path(__file__).parents[2] / "doc" / "reference" / "cthyb.md").read_text()
    names = [*ours.last_solve_parameters, *options.OWN, *(name for name in dir(ours) if not name.startswith("_"))]
    assert [name for name in names if f"`{name}" not in page] == []


def test_multiplet_tools(solvers):
    pytest.importorskip("pandas", reason="CTHYB's multiplet tools need pandas")
    from triqs_cthyb.multiplet_tools import multiplet_analysis

    theirs, ours = (multiplet_analysis(S.density_matrix, S.h_loc_diagonalization, 1) for S in solvers)
    assert list(ours["state"]) == list(theirs["state"])
    np.testing.assert_allclose(ours["prob"], theirs["prob"], atol=0.01)
