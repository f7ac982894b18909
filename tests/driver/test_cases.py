"""The quick reference cases, answered by other solvers. They are not part of the project, and are skipped if absent."""

import json
from pathlib import Path

import h5py
import pytest

from support import acausality, distance, rough
from triqs_vared import ImpurityProblem, solve

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"
QUICK = [
    *("hubbard_atom", "discrete_bath", "dimer", "dimer_soc", "wide_band", "la2cuo4"),
    *("bethe_metal", "bethe_doped", "local_moment", "kondo_wide", "two_band"),
]


@rough
@pytest.mark.skipif(not CASES.is_dir(), reason="the reference cases are not beside the checkout")
@pytest.mark.parametrize("name", QUICK)
def test_default_solve_is_within_the_tolerance(name):
    with h5py.File(CASES / f"{name}.h5") as file:
        h_int = [(monomial, complex(re, im)) for monomial, re, im in json.loads(file["h_int"][()])]
        G0, reference = ({block: data[:] for block, data in file[group].items()} for group in ("G0_iw", "G_iw"))
        beta, tolerance = file.attrs["beta"], file.attrs["tolerance"]
    result = solve(ImpurityProblem.from_g0(beta=beta, G0_iw=G0, h_int=h_int))
    assert distance({block: result.G_iw[block][: len(G)] for block, G in reference.items()}, reference) < tolerance
    assert acausality(result.Sigma_iw) < 1e-9
