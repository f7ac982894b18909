"""The same clusters, from the bath to G, here and in EDIpack on the same two cores."""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import figure, mpirun, table, timed

from triqs_vared import ImpurityProblem, kanamori, solve

CLUSTERS = {
    "one orbital, 7 sites, β = 40": (1, np.linspace(-1, 1, 7) + 0.03, 0.19, -0.8, 40.0),
    "three orbitals, 2 sites each, β = 40": (3, np.array([-0.45, 0.4]), 0.33, -3.0, 40.0),
    "three orbitals, 3 sites each, T = 0": (3, np.array([-0.6, 0.05, 0.6]), 0.28, -3.0, np.inf),
}
"""Orbitals, bath levels, their coupling, the impurity level, and β."""
U, J = 2.0, 0.3
FREQUENCIES = np.pi / 40 * (2 * np.arange(100) + 1)
SAME, WARM_SOLVES, COLD_SOLVES = 1e-4, 8, 3
"""A time counts only if G is this close to ours. EDIpack adapts its list of states from one solve to the next."""


def our_green(name):
    n, energies, coupling, level, beta = CLUSTERS[name]
    blocks = [f"{spin}_{i}" for spin in ("up", "dn") for i in range(n)]
    problem = ImpurityProblem.from_poles(
        beta=beta,
        h_loc0=dict.fromkeys(blocks, level),
        energies=dict.fromkeys(blocks, energies),
        couplings=dict.fromkeys(blocks, np.full(len(energies), coupling)),
        h_int=kanamori(n, U, J, off_diag=False),
    )
    result = solve(problem, len(energies), threads=2)
    return result.omega_n[: len(FREQUENCIES)], result.G_iw["up_0"][: len(FREQUENCIES), 0, 0]


def settings(name):
    """Twin sectors, the earlier list of states, no more precision than `SAME` needs, and no output but G."""
    n, energies, _, _, beta = CLUSTERS[name]
    warm = bool(np.isfinite(beta))
    model = {"NORB": n, "NBATH": len(energies), "NSPIN": 1, "BETA": beta if warm else 1000.0, "HFMODE": False}
    model |= {"ULOC": ",".join([str(U)] * n), "UST": U - 2 * J, "JH": J, "JX": J * (n > 1), "JP": J * (n > 1)}
    states = {
        "ED_TWIN": True,
        "ED_FINITE_TEMP": warm,
        "ED_SECTORS": not warm,
        "ED_SECTORS_SHIFT": 0,
        "CUTOFF": SAME / 10,
    }
    states |= {"LANC_NSTATES_SECTOR": 8 if warm else 1, "LANC_NSTATES_TOTAL": 200 if warm else 1}
    krylov = {"LANC_TOLERANCE": 1e-8, "LANC_NGFITER": 60, "LANC_NCV_FACTOR": 3, "LANC_NCV_ADD": 10}
    quiet = {f"ED_PRINT_{what}": False for what in ("SIGMA", "G", "G0")} | {"ED_VERBOSE": 0, "ED_ALL_G": False}
    return model | states | krylov | quiet | {"LANC_DIM_THRESHOLD": 256, "LMATS": 100, "LREAL": 10}


def edipack_solves(name, folder):
    """Under MPI: the seconds of each solve, and the distance of its G from the one in the folder."""
    from edipack2py import global_env as ed
    from mpi4py import MPI

    os.chdir(folder)
    n, energies, coupling, level, beta = CLUSTERS[name]
    omega, ours = np.load("green.npy")
    ed.read_input("input.conf")
    ed.set_hloc(level * np.eye(n, dtype=complex)[None, None])
    ed.init_solver()
    bath = np.concatenate([np.tile(energies, n), np.full(n * len(energies), coupling)])

    def green():
        ed.solve(bath)
        return ed.get_gimp(zeta=1j * omega)[0, 0, 0, 0]

    solves = []
    for _ in range(WARM_SOLVES if np.isfinite(beta) else COLD_SOLVES):
        theirs, seconds = timed(green)
        solves.append(MPI.COMM_WORLD.bcast((seconds, np.abs(theirs - ours).max())))
    if MPI.COMM_WORLD.rank == 0:
        print("RESULT" + json.dumps(solves), flush=True)


def against_edipack():
    rows = []
    for name in CLUSTERS:
        green, ours = timed(lambda name=name: our_green(name), 2)
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "green.npy"), green)
            lines = (
                f"{key}={'FT'[value] if isinstance(value, bool) else value}\n" for key, value in settings(name).items()
            )
            Path(folder, "input.conf").write_text("".join(lines))
            solves = mpirun(__file__, name, folder)
        theirs, distance = min((solve for solve in solves if solve[1] < SAME), default=(np.nan, solves[-1][1]))
        rows.append([name, *map(figure, (ours, solves[0][0], theirs, distance, theirs / ours))])
    return table(["cluster", "ours, s", "EDIpack: first solve, s", "best solve, s", "G differs by", "ratio"], rows)


if __name__ == "__main__":
    edipack_solves(*sys.argv[1:])
