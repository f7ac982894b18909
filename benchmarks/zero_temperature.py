"""The selected basis at T = 0: its spectra, and the cost and the error of a limit on excitations."""

import json

import h5py
import numpy as np
from by_case import Expectation
from harness import CASES, distance, figure, fresh, megabytes, table, timed
from scipy.integrate import trapezoid

from triqs_vared import ImpurityProblem, kanamori, solve
from triqs_vared.model.functions.continuum import Continuum

SPINS = ("up", "dn")
SIZES = {9: (1, 2, 3, 4), 25: (1, 2, 3, 4), 51: (1, 2, 3), 101: (1, 2), 301: (1,)}
"""The excitations for each number of levels."""


def _against_nrg(name):
    with h5py.File(CASES / "real_axis" / f"{name}.h5") as file:
        omega, delta, mesh, spectrum = (file[key][:] for key in ("omega", "Delta_w", "A_omega", "A_w"))
        case, U = dict(file.attrs), json.loads(file["h_int"][()])[0][1]
    local = {"beta": np.inf, "h_loc0": dict.fromkeys(SPINS, case["level"]), "h_int": kanamori(1, U, 0)}
    problem = ImpurityProblem.from_real_axis(omega=omega, Delta_w=dict.fromkeys(SPINS, delta), **local)
    result, seconds = timed(lambda: solve(problem))
    x, nrg = 0.01 * np.sinh(np.linspace(-6.7, 6.7, 801)), Continuum(mesh, spectrum[:, None, None])
    eta, y = 0.05 * np.abs(x) + 0.002, np.geomspace(0.002, 1, 20)
    area = trapezoid(np.abs((result.G_w(x, eta)["up"] - nrg(x + 1j * eta)).imag.ravel()), x) / np.pi
    imaginary = np.abs(result.G_w(0 * y, y)["up"] / nrg(1j * y) - 1).max()
    pairs = abs(result.observables().double_occupancy - case["double_occupancy"])
    return map(figure, (area, result.spectrum_error_estimate, imaginary, pairs, seconds))


def spectra():
    _warm_up()
    header = [
        "case",
        "∫ \\|A − A_NRG\\| dω",
        "its estimate",
        "G(iω), relative",
        "double occupancy",
        "seconds",
    ]
    return table(header, [[name, *_against_nrg(name)] for name in ("kondo", "doped_bethe")])


def friedel():
    omega, rows = np.linspace(-2.4, 2.4, 2401), []
    for U, level in ((0.2, -0.02), (0.5, -0.08), (1.0, -0.1), (1.0, -0.3)):
        delta = dict.fromkeys(SPINS, -0.1j * (np.abs(omega) < 2))
        local = {"beta": np.inf, "h_loc0": dict.fromkeys(SPINS, level), "h_int": kanamori(1, U, 0)}
        result = solve(ImpurityProblem.from_real_axis(omega=omega, Delta_w=delta, **local))
        observables, height = result.observables(), -0.1 * result.G_w([0], 0)["up"].item().imag
        expected = np.sin(np.pi * (observables.occupation + observables.bath_occupation_change) / 2) ** 2
        rows.append([f"{10 * U:g}", f"{10 * level:g}", f"{height:.3f}", f"{expected:.3f}"])
    return table(["U / Γ", "level / Γ", "π Γ A(0)", "sin²(π N / 2)"], rows)


def levels(n_orbitals, energies, couplings, level, U, J=0.0):
    blocks = [f"{spin}_{i}" for spin in SPINS for i in range(n_orbitals)]
    bath = {"energies": dict.fromkeys(blocks, energies), "couplings": dict.fromkeys(blocks, couplings)}
    h_int = kanamori(n_orbitals, U, J, off_diag=False)
    return ImpurityProblem.from_poles(beta=np.inf, h_loc0=dict.fromkeys(blocks, level), h_int=h_int, **bath)


def flat_band(count):
    return levels(1, np.linspace(-1, 1, count), np.full(count, np.sqrt(0.15 / count)), -0.7, 2.0)


def _warm_up():
    solve(flat_band(15), excitations=2)
    solve(flat_band(15), 3, lazy=False)


def _measured(problem, options):
    _warm_up()
    expected = Expectation()
    result, seconds = timed(lambda: solve(problem, **options))
    (energy, rest), peak = timed(lambda: result.free_energy), megabytes()
    return dict(result.G_iw), energy, result.error_estimate, seconds + rest, peak, expected.megabytes


def cost():
    rows = []
    for count, excitations in SIZES.items():
        problem = flat_band(count)
        _, frozen, _, peer, *_ = fresh(_measured, problem, {"n_bath": 1, "excitations": 0})
        for p in excitations:
            _, energy, estimate, seconds, peak, expected = fresh(_measured, problem, {"n_bath": 1, "excitations": p})
            numbers = map(figure, (frozen - energy, estimate, seconds, seconds / peer))
            rows.append([count, p, *numbers, f"{peak:.0f}", f"{expected:.0f}"])
    header = ["levels", "p", "energy below p = 0", "estimate", "seconds", "over p = 0", "peak MB", "expected MB"]
    return table(header, rows)


def estimate():
    ratios = {p: [] for p in (1, 2, 3)}
    for seed in range(30):
        rng, (n, count) = np.random.default_rng(seed), (1, 9) if seed % 3 else (2, 3)
        U = rng.uniform(1.5, 4)
        bath = rng.uniform(-1.5, 1.5, count), rng.uniform(0.3, 1, count) / np.sqrt(count)
        problem = levels(n, *bath, -U * n * rng.uniform(0.2, 0.7), U, 0.15 * U * (n - 1))
        exact = solve(problem, count).G_iw
        for p, found in ratios.items():
            result = solve(problem, excitations=p)
            found.append((result.error_estimate, distance(result.G_iw, exact)))
    rows = []
    for p, found in ratios.items():
        guess, error = np.transpose(found)
        ratio = guess / error
        rows.append([p, *map(figure, (np.median(error), error.max(), ratio.min(), np.median(ratio), ratio.max()))])
    return table(["p", "error: median", "largest", "estimate / error: least", "median", "most"], rows)
