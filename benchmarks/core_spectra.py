"""Core-level spectra: against impurityModel and EDRIXS, and the L edge of a metal against a larger basis."""

import re
import subprocess
import sys
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
from harness import CASES, case_problem, figure, megabytes, table, timed

from triqs_vared import CoreLevel, ImpurityProblem, slater, solve
from triqs_vared.model.harmonics import spin_orbit_matrix
from triqs_vared.results.result import Result


def places(l):
    return {(spin, m): ("d", m + s * (2 * l + 1)) for s, spin in enumerate(("up", "dn")) for m in range(2 * l + 1)}


def share(found, reference):
    return np.abs(found - reference).sum() / np.abs(reference).sum()


def run_impurity_model():
    """Its own example with 50 bath states: the seconds in its log, and its thermal spectra."""
    source = Path(find_spec("impurityModel").origin).parents[1]
    files = source / "h0/h0_NiO_50bath.pickle", source / "radialOrbitals/Ni3d.dat"
    sizes = "--nBaths", "0", "50", "--nValBaths", "0", "50"
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "impurityModel.ed.get_spectra", *files, *sizes]
        log = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
        with h5py.File(Path(folder, "spectra.h5")) as file:
            arrays = {name: file[name][()] for name in ("w", "wIn", "wLoss", "XASthermal", "XPSthermal", "RIXSthermal")}
    return {name: float(seconds) for name, seconds in re.findall(r"time\((\w+)\) = ([\d.]+)", log)}, arrays


def against_impurity_model():
    """On its grids, and for its polarizations. A trivial spectrum comes first, and takes our thermal states."""
    with h5py.File(CASES / "core/nio.h5") as file:
        case = {name: data[()] for name, data in file.items()}
    arrays = {name: {"d": case[name]} for name in ("h_loc0", "energies", "couplings")}
    h_int = slater(2, F=case["F_shell"], map_operator_structure=places(2))
    problem = ImpurityProblem.from_poles(beta=float(case["beta"]), h_int=h_int, **arrays)
    core = CoreLevel(1, float(case["spin_orbit"]), case["F"], case["G"], map_operator_structure=places(2))
    seconds, theirs = run_impurity_model()
    edge, light = case["xas_omega"][0] - theirs["w"][0], np.eye(3)
    spectra = {
        "ground_state": lambda r: r.xps(CoreLevel(0, map_operator_structure=places(2)), [0.0], 1e3),
        "XAS": lambda r: np.array([r.xas(core, edge + theirs["w"], 0.2, own) for own in light]),
        "XPS": lambda r: r.xps(core, edge - theirs["w"], 0.2),
        "RIXS": lambda r: 9 * r.rixs(core, edge + theirs["wIn"], theirs["wLoss"], 0.2, 0.05),
    }
    references = theirs["XASthermal"], theirs["XPSthermal"].sum(axis=0), theirs["RIXSthermal"].sum(axis=(0, 1))
    for _ in range(2):  # the first round loads the kernels
        result = solve(problem, threads=1)
        ours = {name: timed(lambda read=read, result=result: read(result)) for name, read in spectra.items()}
    distances = [
        "",
        *(share(np.pi * own, other) for (own, _), other in zip(list(ours.values())[1:], references, strict=True)),
    ]
    rows = [
        [
            name.replace("ground_state", "thermal states"),
            *map(figure, (seconds[name], own, seconds[name] / own)),
            apart and f"{apart:.2%}",
        ]
        for (name, (_, own)), apart in zip(ours.items(), distances, strict=True)
    ]
    return table(["NiO", "impurityModel, s", "ours, s", "ratio", "the spectra differ by"], rows)


IONS = {
    "Mn²⁺, d⁵, L edge": (2, 5, (0.0, 8.3, 5.2), 0.04, CoreLevel(1, 6.8, (0.0, 5.1), (3.7, 2.1))),
    "Ce³⁺, f¹, M edge": (3, 1, (0.0, 8.0, 5.0, 3.6), 0.087, CoreLevel(2, 7.4, (0.0, 6.0, 2.7), (4.0, 2.4, 1.6))),
}
"""The shell's l, electrons, Slater integrals and ξ, and the core."""


def edrixs_xas(l, electrons, integrals, spin_orbit, core, omega, eta, beta):
    """The isotropic spectrum from its Hamiltonians and its dipole, which lacks the reduced matrix element."""
    import edrixs

    n, names = 4 * l + 2, ("spdf"[l], "spdf"[core.l])
    size, zeros = n + 4 * core.l + 2, [0.0] * (core.l + 1)
    coulomb = edrixs.get_umat_slater("".join(names), *integrals, *core.F, *core.G, *zeros)
    level = np.zeros((size, size), complex)
    level[:n, :n], level[n:, n:] = edrixs.atom_hsoc(names[0], spin_orbit), edrixs.atom_hsoc(names[1], core.spin_orbit)
    bases = [edrixs.get_fock_bin_by_N(n, electrons + k, size - n, size - n - k) for k in (0, 1)]
    (low, states), (high, excited) = (
        np.linalg.eigh(edrixs.two_fermion(level, own) + edrixs.four_fermion(coulomb, own)) for own in bases
    )
    strengths, weights = 0, np.exp(-beta * (low - low[0]))
    for component in edrixs.get_trans_oper("".join(names)):
        dipole = np.zeros((size, size), complex)
        dipole[:n, n:] = component
        strengths = strengths + np.abs(excited.conj().T @ edrixs.two_fermion(dipole, *bases[::-1]) @ states) ** 2
    strengths, energies = strengths[:, weights > 1e-9] * weights[weights > 1e-9], high[:, None] - low[weights > 1e-9]
    lines = eta / np.pi / ((omega[:, None] - energies.ravel()) ** 2 + eta**2)
    return lines @ strengths.ravel() / weights.sum() / 3 * l / (2 * l + 1)


def against_edrixs():
    """A large F⁰ and the level fix the charge. They, and EDRIXS's full core, only move the edge, as is counted here."""
    import edrixs

    rows, U, beta, eta, omega = [], 20.0, 40.0, 0.2, np.linspace(-25, 25, 1001)
    for name, (l, electrons, integrals, spin_orbit, core) in IONS.items():
        n, level = 4 * l + 2, -U * (electrons - 0.5)
        problem = ImpurityProblem.from_poles(
            beta=beta,
            h_loc0={"d": level * np.eye(n) + spin_orbit * spin_orbit_matrix(l)},
            energies={"d": []},
            couplings={"d": np.zeros((n, 0))},
            h_int=slater(l, F=[U, *integrals[1:]], map_operator_structure=places(l)),
        )
        own = CoreLevel(core.l, core.spin_orbit, core.F, core.G, map_operator_structure=places(l))
        result = solve(problem)
        ours, seconds = timed(lambda result=result, own=own: result.xas(own, omega + U / 2, eta))
        full_core = (4 * core.l + 2) * edrixs.get_F0("spdf"[l] + "spdf"[core.l], *core.G)
        theirs = edrixs_xas(l, electrons, integrals, spin_orbit, core, omega - full_core, eta, beta)
        rows.append([name, figure(np.abs(ours - theirs).max() / theirs.max()), figure(seconds)])
    return table(["free ion", "largest difference from EDRIXS, over the highest peak", "seconds"], rows)


def metal():
    """The default, and the largest basis that fits into 8 GB."""
    result = solve(case_problem("shells/d3_cubic_20"), threads=2, max_time=3600, max_memory=8e9)
    core, omega = CoreLevel(1, 5.0, (4.0, 5.0), (3.5, 2.0), basis="cubic", off_diag=False), np.linspace(-25, 15, 401)
    rows, spectra, bars = [], [], []
    for name, tolerance in (("default", None), ("three times as large", 0.01)):
        read = partial(Result.xas, core=core, omega=omega, eta=0.3, tolerance=tolerance)
        values, seconds = timed(partial(read, result))
        spectra.append(values)
        bars.append(result.error_of(read))
        rows.append([name, figure(seconds), f"{megabytes():.0f}", f"{bars[-1].sum() / values.sum():.1%}"])
    covered = spectra[1][np.abs(spectra[1] - spectra[0]) <= bars[0]].sum() / spectra[1].sum()
    text = f"They differ by {share(*spectra):.1%}, and {covered:.0%} of the weight lies within the default's bar."
    return (
        table(["basis", "further seconds on two cores", "peak MB", "error bar, over the weight"], rows) + "\n\n" + text
    )
