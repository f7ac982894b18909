"""Whole runs of solid_dmft, on bands with a semicircular density of states."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("triqs", reason="the plugin needs TRIQS")
pytest.importorskip("solid_dmft", reason="the run needs solid_dmft")
pytest.importorskip("triqs_dft_tools", reason="solid_dmft needs triqs_dft_tools")

from h5 import HDFArchive
from scipy.special import expit
from triqs.lattice.tight_binding import TBLattice
from triqs.operators import n
from triqs_dft_tools.converters import HkConverter

from triqs_vared import AccuracyWarning, Solver, run_solid_dmft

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


def semicircle(points=40):
    energies = np.linspace(-1, 1, 2001)
    weight = np.cumsum(np.sqrt(1 - energies**2))
    return np.interp((np.arange(points) + 0.5) / points, weight / weight[-1], energies)


def write_lattice(H_k, electrons, sites=1, spin_orbit=False):
    size = H_k.shape[1] // sites
    shells = [f"{i} {i} 0 {size}" for i in range(1, sites + 1)]
    header = [len(H_k), electrons, sites, *shells, sites, *(f"{shell} 0 0" for shell in shells), *[f"1 {size}"] * sites]
    Path("band").write_text("\n".join(map(str, [*header, *np.stack([H_k.real, H_k.imag], axis=1).ravel()])))
    HkConverter(filename="band").convert_dft_input()
    if spin_orbit:  # which the converter does not offer
        with HDFArchive("band.h5", "a") as archive:
            lattice = archive["dft_input"]
            lattice.update({"SO": 1, "SP": 1, "corr_shells": [shell | {"SO": 1} for shell in lattice["corr_shells"]]})


def run(solver=None, **general):
    """With these changes to `CONFIG`. Returns the last iteration."""
    sections = [dict(line.split(" = ") for line in part.split("\n") if " = " in line) for part in CONFIG.split("\n\n")]
    sections[0] |= {name: json.dumps(value) for name, value in ({"store_solver": False} | general).items()}
    sections[1] |= {name: json.dumps(value) for name, value in (solver or {}).items()}
    del sections[1]["measure_chi"]
    general, solver = ("\n".join(map(" = ".join, section.items())) for section in sections)
    Path("dmft_config.toml").write_text(f"[general]\n{general}\n[solver]\n{solver}")
    run_solid_dmft()
    with HDFArchive("out/band.h5", "r") as archive:
        return dict(archive["DMFT_results/last_iter"].items())


def assert_is_continuation(last, impurity=0):
    """Cauchy's formula takes the stored Σ(ω) back to the loop's own Σ(iω)."""
    real, matsubara = last[f"Sigma_Refreq_{impurity}"], last[f"Sigma_freq_{impurity}"]
    assert list(real.indices) == list(matsubara.indices)
    omega, iw = (np.array([complex(point.value) for point in f.mesh]) for f in (real, matsubara))
    for block, Sigma in matsubara:
        values = real[block].data
        spectrum = (values.conj().swapaxes(1, 2) - values) / (2j * np.pi)
        dynamic = np.tensordot(np.diff(omega)[0] / (iw[:, None] - omega), spectrum, axes=1)
        assert np.abs(dynamic).max() > 0.02
        static = Sigma.data - dynamic
        assert np.abs(static - static.mean(axis=0)).max() < 2e-3
        assert np.abs((values[0] + values[-1]) / 2 - static.mean(axis=0)).max() < 0.02


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_lattice(semicircle()[:, None, None], 0.8)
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


@pytest.mark.filterwarnings("error:Sigma_Refreq")
def test_correlated_bands_from_the_archive_hold_the_electrons(folder):
    bands = pytest.importorskip("solid_dmft.postprocessing.plot_correlated_bands", reason="the run needs solid_dmft")
    last = run(dc=True, dc_dmft=True, h5_save_freq=2, w_range=[-12, 12], n_w=2401)
    assert_is_continuation(last)
    assert last["DC_pot"][0]["up"][0, 0] > 0.5

    # A chain has the band cos k, and a path on which it takes the values of the lattice stands for the sum over k.
    chain = TBLattice(np.eye(3), hoppings={(r, 0, 0): np.array([[0.5 * abs(r)]]) for r in (-1, 0, 1)})
    path = {"bands_path": [("G", "X")], "G": [0, 0, 0], "X": [0.5, 0, 0], "n_k": 200}
    stored = {"with_sigma": "calc", "dmft_path": "out/band.h5", "it": "it_2", "spin": "up"}
    _, A, mesh = bands.get_dmft_bands(1, 0.0, TB_obj=chain, **path, **stored)
    omega, weight = mesh["w_mesh"], np.sin(np.linspace(0, np.pi, len(A))) ** 2
    local = weight @ A / weight.sum() * (omega[1] - omega[0])
    assert local.sum() == pytest.approx(1, abs=5e-3)
    assert 2 * local @ expit(-10.0 * omega) == pytest.approx(0.8, abs=5e-3)


def test_a_site_that_an_antiferromagnet_copies_has_the_spins_exchanged(folder):
    write_lattice(semicircle()[:, None, None] * np.array([[0, 1], [1, 0]]), 2.0, sites=2)
    last = run(magnetic=True, afm_order=True, magmom=[0.3, -0.3], n_iter_dmft=1, dc=True)
    assert np.abs(last["Sigma_freq_1"]["up_0"].data - last["Sigma_freq_0"]["up_0"].data).max() > 0.2
    assert_is_continuation(last, 0)
    assert_is_continuation(last, 1)


def test_a_loop_that_ends_on_a_mixed_sigma_is_warned_about(folder):
    with pytest.warns(AccuracyWarning, match="Sigma_Refreq_0 belongs to the last solve"):
        run(sigma_mix=0.3)


def two_by_two(level, hopping=0.0):
    return semicircle()[:, None, None] * np.array([[1, hopping], [np.conj(hopping), 0.8]]) + np.array(
        [[0, level], [np.conj(level), 0]]
    )


@pytest.mark.parametrize(("spin_orbit", "level", "hopping"), [(True, 0.2j, 0), (False, 0.2j, 0), (False, 0, 0.2j)])
def test_delta_interface_that_would_drop_imaginary_parts_is_refused(folder, spin_orbit, level, hopping):
    write_lattice(two_by_two(level, hopping), 0.8, spin_orbit=spin_orbit)
    with pytest.raises(ValueError, match=r"drops imaginary parts of up to 0\.\d+ .* Set delta_interface = false"):
        run({"delta_interface": True}, n_iter_dmft=1)


@pytest.mark.parametrize(("level", "hopping", "delta"), [(0.2j, 0, False), (0.2 + 1e-6j, 0, True), (0, 0.2j, True)])
def test_spin_orbit_coupling_runs_where_nothing_is_dropped(folder, level, hopping, delta):
    write_lattice(two_by_two(level, hopping), 0.8, spin_orbit=True)
    last = run({"delta_interface": delta}, n_iter_dmft=1, h_int_type="ntot")
    assert np.abs(last["Sigma_freq_0"]["ud_0"].data[:, 0, 1]).max() > 0.01
    assert_is_continuation(last)
