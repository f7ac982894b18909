"""DCore's own programs, from a Wannier90 file to the spectrum."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from dcore.dcore_pre import dcore_pre
from scipy.linalg import block_diag

from brute_force import BruteForce
from triqs_vared import AccuracyWarning, kanamori, load, run_dcore

EXAMPLE = Path(__file__).resolve().parents[2] / "examples/dcore_srvo3"
BETA, N_IW, ETA = 5.0, 200, 0.1
IW = 1j * (2 * np.arange(-N_IW, N_IW) + 1) * np.pi / BETA
OMEGA = np.linspace(-3, 3, 41)

# Without a search for mu and a fit of the tail, DCore's sums over k take a second.
SYSTEM = f"[system]\nbeta = {BETA}\nn_iw = {N_IW}\nfix_mu = True\nno_tail_fit = True\n"
MOLECULE = f"""{SYSTEM}
[impurity_solver]
name = vared
eta = {ETA}
[control]
max_step = 1
[post.anacont]
omega_min = -3
omega_max = 3
Nomega = 41
[post.spectrum]
broadening = {ETA}
[model]
lattice = wannier90
nk = 1
"""
CHAIN = f"""{SYSTEM}mu = 0.5
[model]
lattice = chain
t = 0.5
nk = 40
kanamori = [(2.0, 0.0, 0.0)]
[impurity_solver]
name = vared
n_bath = 2
[post.anacont]
omega_min = -8
omega_max = 8
Nomega = 801
[control]
sigma_mix = 1.0
time_reversal = True
"""


def prepare(text, h=None):
    """With ``h`` the cells are not coupled, so that DMFT is exact after one step."""
    if h is not None:
        rows = [f"0 0 0 {i + 1} {j + 1} {h[i, j].real:.15f} {h[i, j].imag:.15f}" for j, i in np.ndindex(h.shape)]
        Path("dcore_hr.dat").write_text("\n".join(["A molecule", str(len(h)), "1", "1", *rows, ""]))
    Path("in.ini").write_text(text)
    dcore_pre("in.ini")


def blocks_of(path):
    with np.load(path) as file:
        return [file[key] for key in sorted(file) if key.startswith("data")]


def molecule(blocks, h, energies, V, h_int):
    """The exact state, and the one-body matrix of a block, with the shell first."""
    h, V = np.array(h), np.array(V)
    by_block = {"h_loc0": h, "energies": energies, "couplings": V}
    exact = BruteForce(beta=BETA, h_int=h_int, **{key: dict.fromkeys(blocks, it) for key, it in by_block.items()})
    return exact, np.block([[h, V], [V.conj().T, np.diag(energies)]])


def assert_exact(shells):
    for path, z in (("dcore_sigma_iw.npz", IW), ("post/sigma_w.npz", OMEGA + 1j * ETA)):
        expected = [sigma for exact in shells for sigma in exact.Sigma(z).values()]
        for found, sigma in zip(blocks_of(path), expected, strict=True):
            np.testing.assert_allclose(found, sigma, atol=1e-4 * np.abs(sigma).max())


def test_two_shells_and_their_spectra_are_exact():
    spins = ("up", "dn")
    one, h_one = molecule(spins, [[-0.7]], [0.3], [[0.6]], kanamori(1, 2.0, 0.0))
    h, V = [[-1.0, 0.2 + 0.3j], [0.2 - 0.3j, -0.6]], [[0.5], [0.3j]]
    two, h_two = molecule(spins, h, [-0.2], V, kanamori(2, 1.5, 0.3))
    shells_first = np.ix_(*[[0, 2, 3, 1, 4]] * 2)
    model = "ncor = 2\nnorb = 1, 2\nkanamori = [(2.0, 0.0, 0.0), (1.5, 0.9, 0.3)]\n"
    prepare(MOLECULE + model, block_diag(h_one, h_two)[shells_first])
    run_dcore("in.ini")
    assert_exact([one, two])

    run_dcore(Path("in.ini"), task="spectrum")
    by_orbital = [np.einsum("wii->wi", G) for exact in (one, two) for G in exact.G(OMEGA + 1j * ETA).values()]
    np.testing.assert_allclose(np.loadtxt("post/dos.dat")[:, 3:], -np.hstack(by_orbital).imag / np.pi, atol=1e-3)


def test_spin_orbit_coupling_on_two_ranks_is_exact():
    rng = np.random.default_rng(1)
    h, V = (0.25 * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) for shape in ((4, 4), (4, 2)))
    labels = {(spin, i): ("ud", 2 * k + i) for k, spin in enumerate(("up", "dn")) for i in range(2)}
    h_int = kanamori(2, 1.5, 0.3, map_operator_structure=labels)
    exact, whole = molecule(["ud"], h + h.conj().T - np.eye(4), [-0.3, 0.4], V, h_int)
    spins_apart = np.ix_(*[[0, 1, 4, 2, 3, 5]] * 2)
    model = "spin_orbit = True\nnorb = 2\nkanamori = [(1.5, 0.9, 0.3)]\nnk0 = 2\nnk1 = 1\nnk2 = 1\n"
    prepare(MOLECULE.replace("nk = 1\n", "") + model, whole[spins_apart])
    run_dcore("in.ini", np=2)
    assert "ranks: 2" in Path("work/imp_shell0_ite1/output").read_text()
    assert_exact([exact])


def test_a_restart_goes_on_as_if_the_loop_had_not_stopped():
    prepare(CHAIN + "max_step = 2\n")
    run_dcore("in.ini")
    unbroken = blocks_of("dcore_sigma_iw.npz")

    Path("once.ini").write_text("[control]\nmax_step = 1\n")
    run_dcore(["in.ini", "once.ini"])
    assert not np.allclose(blocks_of("dcore_sigma_iw.npz"), unbroken, atol=1e-3)
    Path("once.ini").write_text("[control]\nmax_step = 1\nrestart = True\n")
    run_dcore(["in.ini", "once.ini"])
    np.testing.assert_allclose(blocks_of("dcore_sigma_iw.npz"), unbroken, atol=1e-9)

    # The smooth Σ(ω) gives DCore's Σ(iω) back.
    result, omega = load("dcore_vared_sh0.h5"), np.linspace(-8, 8, 801)
    assert result.n_bath == 2
    weights = -blocks_of("post/sigma_w.npz")[0].imag.ravel() / np.pi * (omega[1] - omega[0])
    sigma = result.Sigma_moments["up"][0].item() + (weights / (IW[:, None] - omega)).sum(axis=1)
    np.testing.assert_allclose(sigma, unbroken[0].ravel(), atol=5e-3)

    Path("dcore_vared_sh0.h5").unlink()
    with pytest.raises(ValueError, match=r"dcore_vared_sh0\.h5 is missing.*restart = True"):
        run_dcore("in.ini", task="spectrum")


def test_the_default_search_for_mu_gives_the_filling():
    """The input is one for another solver, and DCore's mesh and its fit of the tail are the default ones."""
    level, energy, V, U, filling = -0.4, 0.3, 0.6, 2.0, 1.5
    of_another = "name = vared\ncthyb.SWEEPS{int} = 1000\nMAX_TIME{int} = 1\n"
    text = MOLECULE.replace(SYSTEM, f"[system]\nbeta = {BETA}\n").replace("name = vared\n", of_another)
    text = text.replace("max_step = 1", "max_step = 2\nsigma_mix = 1.0")
    prepare(text + f"nelec = {filling}\nkanamori = [({U}, 0.0, 0.0)]\n", np.array([[level, V], [V, energy]]))
    run_dcore("in.ini")
    with h5py.File("dcore.out.h5") as file:
        first, second = (file[f"dmft_out/chemical_potential/{step}"][()] for step in (1, 2))

    def electrons(mu, sigma):
        """The Matsubara sum, in which the real part falls as 1/ω²."""
        a, b = z + mu - level - sigma, z + mu - energy
        return 2 + 4 / BETA * ((a + b) / (a * b - V**2)).real.sum()

    z = 1j * (2 * np.arange(20_000) + 1) * np.pi / BETA
    exact, _ = molecule(("up", "dn"), [[level - first]], [energy - first], [[V]], kanamori(1, U, 0.0))
    assert electrons(first, 0) == pytest.approx(filling, abs=5e-4)
    assert electrons(second, exact.Sigma(z)["up"].ravel()) == pytest.approx(filling, abs=5e-4)
    assert abs(second - first) > 0.1


def test_a_loop_far_from_convergence_warns_of_its_real_axis():
    prepare(CHAIN.replace("sigma_mix = 1.0", "sigma_mix = 0.1").replace("mu = 0.5", "mu = 1.5") + "max_step = 2\n")
    with pytest.warns(AccuracyWarning, match="the loop has not converged"):
        run_dcore("in.ini")


def test_the_commands_take_a_short_run_of_the_example_to_a_picture():
    for file in EXAMPLE.glob("srvo3*"):
        Path(file.name).write_bytes(file.read_bytes())
    Path("short.ini").write_text(
        "[model]\nnk = 3\n[impurity_solver]\nn_bath = 1\n[control]\nmax_step = 1\n[post.spectrum]\nnk_line = 5\n"
    )
    for command, *options in (["dcore_pre"], ["dcore_vared"], ["dcore_vared", "--task", "spectrum"]):
        subprocess.run([Path(sys.executable).with_name(command), "srvo3.ini", "short.ini", *options], check=True)
    assert Path("post/akw.png").read_bytes().startswith(b"\x89PNG")
