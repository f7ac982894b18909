"""The quick reference cases, answered by other solvers. They are not part of the project, and are skipped if absent."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.integrate import trapezoid

from support import acausality, distance, rough
from triqs_vared import ImpurityProblem, solve

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"
QUICK = [
    *("hubbard_atom", "discrete_bath", "dimer", "dimer_soc", "wide_band", "la2cuo4"),
    *("bethe_metal", "bethe_doped", "local_moment", "kondo_wide", "two_band"),
]


pytestmark = [rough, pytest.mark.skipif(not CASES.is_dir(), reason="the reference cases are not beside the checkout")]


def solved(name):
    """The default result, its distance from the reference if there is one, and the case's attributes."""
    with h5py.File(CASES / f"{name}.h5") as file:
        h_int = [(monomial, complex(re, im)) for monomial, re, im in json.loads(file["h_int"][()])]
        G0, reference = ({block: data[:] for block, data in file.get(group, {}).items()} for group in ("G0_iw", "G_iw"))
        case = dict(file.attrs)
    result = solve(ImpurityProblem.from_g0(beta=case["beta"], G0_iw=G0, h_int=h_int))
    return result, reference and distance({b: result.G_iw[b][: len(G)] for b, G in reference.items()}, reference), case


@pytest.mark.parametrize("name", QUICK)
def test_default_solve_is_within_the_tolerance(name):
    result, error, case = solved(name)
    assert error < case["tolerance"]
    assert acausality(result.Sigma_iw) < 1e-9


def test_dilute_shell_is_right_and_honest():
    result, error, case = solved("metals/d_dilute_100")
    assert error < min(case["tolerance"], 3 * result.error_estimate + 2 * case["noise"])


def test_nickel_oxide_is_an_insulator_with_its_upper_hubbard_band():
    result, omega = solved("nio")[0], np.linspace(0, 20, 2001)
    A = -sum(np.einsum("wii->w", G).imag for G in result.G_w(omega).values()) / np.pi
    assert trapezoid(A, omega) == pytest.approx(1.785, abs=0.01) and omega[A.argmax()] == pytest.approx(2.62, abs=0.02)
    assert not np.any(list(result.quasiparticle_weight.values()))
