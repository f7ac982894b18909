"""Susceptibilities and G2: their errors, how well these are known, and their cost."""

import json
import sys

import numpy as np
from cthyb_chains import cthyb_solver
from harness import case_problem, figure, fresh, megabytes, mpirun, table, timed
from kernels import load_kernels
from random_problems import random_problem

from triqs_vared import solve

KINDS = ("one orbital", "unequal orbitals", "one orbital", "off-diagonal", "one orbital", "cluster")
SEEDS, BETAS = range(24), {1: (5, 300), 2: (10, 100)}
"""The estimate's form and its constant were chosen on the seeds 100 to 131."""
SIZES = {1: ((1, 2, 3, 4), 6), 2: ((1, 2), 3)}
"""By the number of orbitals: the sites that are judged, and those of their reference."""
LEAST_ERROR = 1e-4
"""Smaller relative errors are those of the pole model, which the reference shares."""
BOXES = (
    ("bethe_metal", 5, 11, 30),
    ("bethe_metal", 5, 1, 30),
    ("bethe_metal", 5, 41, 60),
    ("bethe_metal", None, 11, 30),
    ("two_band", None, 1, 20),
    ("sr2ruo4", 1, 1, 20),
    ("sr2ruo4", None, 1, 20),
)
PAIRS = [("up", "up"), ("up", "dn")]


def spin(problem):
    return [
        ([(True, (block, i)), (False, (block, i))], 0.5 if "up" in block else -0.5)
        for block, size in problem.gf_struct
        for i in range(size)
    ]


def susceptibility():
    load_kernels()
    rows = []
    for name, larger in (("bethe_metal", 8), ("two_band", 4), ("sr2ruo4", None)):
        result = solve(case_problem(name), 1)
        Sz = spin(result.problem)
        chi, seconds = timed(lambda result=result, Sz=Sz: result.correlation(Sz, Sz))
        best = "" if larger is None else f"{result.correlation(Sz, Sz, n_bath=larger).susceptibility([0])[0].real:.4f}"
        rows.append([name, f"{chi.susceptibility([0])[0].real:.4f}", figure(chi.error_estimate), best, figure(seconds)])
    return table(["case", "χ", "estimate", "larger cluster", "seconds"], rows)


def _functions(result, n_bath):
    """The values and the estimate of χ, and of the connected part of G2."""
    Sz = spin(result.problem)
    chi = result.correlation(Sz, Sz, n_bath=n_bath)
    G2 = result.G2_iw("ph", 2, 6, blocks=PAIRS, part="connected", n_bath=n_bath)
    z = 2j * np.pi / result.problem.beta * np.arange(3)
    return (chi.susceptibility(z), chi.error_estimate), (np.array(list(G2.values())), G2.error_estimate)


def estimate():
    found = {"χ": [], "G2": []}
    for seed in SEEDS:
        result = solve(random_problem(seed, KINDS, BETAS)[0])
        sizes, largest = SIZES[result.problem.gf_struct[0][1]]
        references = _functions(result, largest)
        for n_bath in sizes:
            for rows, (values, guess), (best, own) in zip(
                found.values(), _functions(result, n_bath), references, strict=True
            ):
                error, size = np.abs(values - best).max(), np.abs(values).max()
                if error > LEAST_ERROR * size and own < guess / 4:
                    rows.append((guess / error, guess / size))
    lines = []
    for name, rows in found.items():
        ratio, relative = np.transpose(rows)
        within = f"{np.mean((ratio > 1 / 3) & (ratio < 3)):.0%}"
        numbers = ratio.min(), ratio[relative < 0.05].min(), np.median(ratio), ratio.max()
        lines.append([name, len(rows), within, *map(figure, numbers)])
    header = [
        "",
        "cases",
        "within a factor of 3",
        "estimate / error: least",
        "least without a warning",
        "median",
        "most",
    ]
    return table(header, lines)


def _one_box(name, n_bath, n_bosonic, n_fermionic):
    load_kernels()
    solve(case_problem("discrete_bath")).G2_iw("ph", 1, 1)
    result = solve(case_problem(name), n_bath)
    G2, seconds = timed(lambda: result.G2_iw("ph", n_bosonic, n_fermionic))
    relative = G2.error_estimate / max(np.abs(array).max() for array in G2.values())
    box = " × ".join(map(str, next(iter(G2.values())).shape[:3]))
    return [name, n_bath or f"{G2.n_bath}, adaptive", box, figure(relative), figure(seconds), f"{megabytes():.0f}"]


def cost():
    header = ["case", "n_bath", "box", "estimate over the largest G2", "seconds", "peak MB"]
    return table(header, [fresh(_one_box, *box) for box in BOXES])


def _our_box():
    name, n_bath, *box = BOXES[0]
    return solve(case_problem(name), n_bath).G2_iw("ph", *box, blocks=PAIRS)


def _cthyb_box(seconds):
    """Under MPI. Measuring this box takes far longer than a move, so the cycles are long."""
    from triqs.utility import mpi

    solver, options = cthyb_solver(BOXES[0][0])
    box = {"measure_G2_n_bosonic": BOXES[0][2], "measure_G2_n_fermionic": BOXES[0][3], "measure_G2_blocks": set(PAIRS)}
    options |= {"length_cycle": 1000, "n_warmup_cycles": 20, "n_cycles": 10**9, "random_seed": 1 + mpi.rank}
    wall = timed(lambda: solver.solve(max_time=seconds, measure_G2_iw_ph=True, **box, **options))[1]
    if mpi.is_master_node():
        noise = np.abs([solver.G2_iw_ph[pair].data - array for pair, array in _our_box().items()])
        print("RESULT" + json.dumps([wall, noise.max(), np.sqrt(np.mean(noise**2))]))


def against_cthyb():
    _our_box()
    ours, seconds = timed(_our_box)
    rows = [["triqs_vared, solve included", figure(seconds), f"{figure(ours.error_estimate)}, its estimate", ""]]
    rows += [["CTHYB", *map(figure, mpirun(__file__, wanted))] for wanted in (int(np.ceil(seconds)), 60)]
    return table(["", "seconds", "largest error of G2", "root mean square"], rows)


if __name__ == "__main__":
    _cthyb_box(int(sys.argv[1]))
