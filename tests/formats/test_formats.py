"""Files of every released format must open whole. Add a file for a new version; never rewrite an old one.

Each holds the solution of `MODEL` with n_bath=1, and was written with everything computed.
"""

from pathlib import Path

import h5py
import numpy as np
import pytest

from brute_force import BruteForce
from triqs_vared import kanamori, load, solve
from triqs_vared.driver.files import FORMAT_VERSION

HERE = Path(__file__).parent
SPINS = ("up", "dn")
MODEL = {
    "beta": 8.0,
    "h_loc0": dict.fromkeys(SPINS, np.array([[-0.7]])),
    "energies": dict.fromkeys(SPINS, np.array([-0.6, 0.4])),
    "couplings": dict.fromkeys(SPINS, np.array([[0.35, 0.3]])),
    "h_int": kanamori(1, 2.0, 0.0),
}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_result_opens_whole(version):
    path, exact = HERE / f"result_{version}.h5", BruteForce(**MODEL)
    result = load(path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == version
        assert result.free_energy == file.attrs["free_energy"]
        for name in ("G_iw", "Sigma_iw", "density"):
            np.testing.assert_allclose(getattr(result, name)["up"], file[name]["up"][()], atol=1e-13)
    assert 0 < result.free_energy - exact.free_energy < 0.05
    assert np.abs(result.G_iw["up"] - exact.G(1j * result.omega_n)["up"]).max() < 0.02
    omega = np.linspace(-3, 3, 7)
    assert np.abs(result.G_w(omega, 1.0)["up"] - exact.G(omega + 1j)["up"]).max() < 0.15
    assert np.abs(result.Sigma_w(omega, 1.0)["up"] - exact.Sigma(omega + 1j)["up"]).max() < 0.2
    assert result.expectation(MODEL["h_int"]) == pytest.approx(exact.expectation(MODEL["h_int"]), abs=0.03)
    assert solve(result.problem, n_bath=1, start=result).free_energy == pytest.approx(result.free_energy, abs=1e-8)


def test_archived_solver_opens_whole():
    pytest.importorskip("triqs", reason="TRIQS is not installed")
    from h5 import HDFArchive

    from triqs_vared import Solver
    from triqs_vared.plugin.solver import FORMAT_VERSION as SOLVER_VERSION

    exact = BruteForce(**MODEL)
    for version in range(1, SOLVER_VERSION + 1):
        with HDFArchive(str(HERE / f"solver_{version}.h5"), "r") as archive:
            solver = archive["S"]
        assert isinstance(solver, Solver)
        stored = solver.G_iw["up"].data.copy()
        assert np.abs(stored[solver.n_iw :] - exact.G(1j * solver.result.omega_n)["up"]).max() < 0.02
        assert 0 < solver.free_energy - exact.free_energy < 0.05
        solver.solve(**solver.last_solve_parameters)
        assert np.abs(solver.G_iw["up"].data - stored).max() < 0.02
