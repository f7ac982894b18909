"""A whole run of solid_dmft, on one band with a semicircular density of states."""

import sys

import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")
pytest.importorskip("solid_dmft", reason="the run needs solid_dmft")
pytest.importorskip("triqs_dft_tools", reason="solid_dmft needs triqs_dft_tools")

from h5 import HDFArchive
from triqs.operators import n
from triqs_dft_tools.converters import HkConverter

from triqs_vared import Solver, run_solid_dmft

CONFIG = """
[general]
seedname = "band"
jobname = "out"
beta = 10.0
n_iw = 200
n_tau = 2001
h_int_type = "kanamori"
U = 2.0
J = 0.0
dc = false
dc_type = 0
dc_dmft = false
prec_mu = 1e-4
n_iter_dmft = 2
calc_energies = true
store_solver = true

[solver]
type = "cthyb"
length_cycle = 50
n_warmup_cycles = 100
n_cycles_tot = 1000
measure_density_matrix = true
measure_pert_order = true
measure_chi = "SzSz"
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    energies = np.linspace(-1, 1, 2001)
    weight = np.cumsum(np.sqrt(1 - energies**2))
    band = np.interp((np.arange(40) + 0.5) / 40, weight / weight[-1], energies)
    header = [len(band), 0.8, 1, "1 1 0 1", 1, "1 1 0 1 0 0", "1 1"]
    (tmp_path / "band").write_text("\n".join(map(str, header + [f"{energy} 0.0" for energy in band])))
    HkConverter(filename="band").convert_dft_input()
    (tmp_path / "dmft_config.toml").write_text(CONFIG)
    return tmp_path


@pytest.mark.parametrize("hide_cthyb", [False, True])
def test_a_run_uses_this_solver_and_leaves_cthyb_as_it_was(folder, monkeypatch, hide_cthyb):
    if hide_cthyb:
        monkeypatch.setitem(sys.modules, "triqs_cthyb", None)
    before = sys.modules.get("triqs_cthyb.solver")
    run_solid_dmft("dmft_config.toml", n_bath=1)
    with HDFArchive("out/band.h5", "r") as archive:
        last = archive["DMFT_results/last_iter"]
        G0, Sigma, chi = last["G0_freq_0"], last["Sigma_freq_0"], last["O_SzSz_time_0"]
        stored = archive["DMFT_input/solver/it_2/S_0"]
    assert isinstance(stored, Solver) and stored.last_solve_parameters["n_bath"] == 1
    assert 0 < chi.data[1000].real < chi.data[0].real < 0.25

    S = Solver(10.0, [("up", 1), ("down", 1)], n_iw=200)
    S.G0_iw << G0["up_0"]
    S.solve(h_int=2.0 * n("up", 0) * n("down", 0), n_bath=1)
    assert abs(S.Sigma_iw["up"](0)[0, 0].imag) > 0.05
    np.testing.assert_allclose(Sigma["up_0"].data, S.Sigma_iw["up"].data, atol=1e-4)

    after = sys.modules.get("triqs_cthyb.solver")
    assert after is None or (before in (None, after) and isinstance(after.Solver, type))


def test_refusals(folder):
    with pytest.raises(ValueError, match="Did you mean 'n_bath'"):
        run_solid_dmft(nbath=2)
    (folder / "dmft_config.toml").write_text(CONFIG.replace("cthyb", "hartree"))
    with pytest.raises(ValueError, match='Set type = "cthyb"'):
        run_solid_dmft()
