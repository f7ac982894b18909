"""Error against time, for this solver and for triqs_cthyb on the same two cores."""

import json
import sys
from itertools import combinations

import numpy as np
from by_case import load_kernels
from harness import ROOT, case_problem, distance, figure, mpirun, read_case, table, timed

from triqs_vared import solve

SIZES = {"bethe_metal": (1, 2, 3, 4, 5), "two_band": (1, 2, 3), "sr2ruo4": (1, 2)}
RUNS = ((4, 5), (16, 3))
"""Seconds of sampling, and how many independent runs."""
WANTED = 1e-3


def cthyb_solver(name):
    """A solver with the input of a case, and the options that suit it."""
    from triqs.operators import Operator, c, c_dag
    from triqs_cthyb import Solver

    arguments = read_case(name)[0]
    g0, h_int = arguments["G0_iw"], Operator()
    for monomial, coefficient in arguments["h_int"]:
        term = Operator(coefficient)
        for creates, label in monomial:
            term *= (c_dag if creates else c)(*label)
        h_int += term
    n_iw = len(next(iter(g0.values())))
    solver = Solver(
        beta=arguments["beta"], gf_struct=[(block, 1) for block in g0], n_iw=n_iw, n_tau=2 * n_iw + 1, n_l=40
    )
    for block, g in g0.items():
        solver.G0_iw[block].data[:] = np.concatenate([g[::-1].conj(), g])
    # Pair moves matter only for off-diagonal hybridizations; here they would cost time.
    return solver, {"h_int": h_int, "verbosity": 0, "move_double": False, "measure_G_tau": False}


def cthyb_runs(name):
    """Under MPI: G of each run, with Legendre measurement and averaged over equivalent blocks."""
    from triqs.utility import mpi

    (solver, options), (arguments, reference, _) = cthyb_solver(name), read_case(name)
    g0, n_iw = arguments["G0_iw"], solver.n_iw
    solver.solve(n_cycles=10**9, max_time=4, length_cycle=20, n_warmup_cycles=2000, **options)
    cycle = mpi.bcast(int(np.clip(20 * solver.auto_corr_time, 20, 500)))
    options |= {"length_cycle": cycle, "n_warmup_cycles": 20000 // cycle, "n_cycles": 10**9, "measure_G_l": True}
    runs = []
    for seconds, repeats in RUNS:
        for _ in range(repeats):
            seed = 1000 * len(runs) + mpi.rank
            wall = timed(
                lambda seconds=seconds, seed=seed: solver.solve(max_time=seconds, random_seed=seed, **options)
            )[1]
            green = {}
            for block, g in reference.items():
                solver.G_iw[block].set_from_legendre(solver.G_l[block])
                green[block] = solver.G_iw[block].data[n_iw : n_iw + len(g), 0, 0]
            mean = np.array([np.mean([green[b] for b in green if np.allclose(g0[a], g0[b])], axis=0) for a in green])
            runs.append([seconds, wall, mean.real.tolist(), mean.imag.tolist()])
    if mpi.is_master_node():
        print("RESULT" + json.dumps({"cycle": cycle, "runs": runs}))


def cthyb_noise(name):
    """The cycle length, and for each run length its wall time and the largest error of one run."""
    output, points = mpirun(__file__, name), []
    for seconds, _ in RUNS:
        runs = [run for run in output["runs"] if run[0] == seconds]
        greens = [np.array(run[2]) + 1j * np.array(run[3]) for run in runs]
        noise = np.sqrt(np.mean([np.abs(a - b).max() ** 2 / 2 for a, b in combinations(greens, 2)]))
        points.append((np.mean([run[1] for run in runs]), noise))
    return output["cycle"], np.array(points)


def against_cthyb():
    import matplotlib.pyplot as plt

    load_kernels()
    picture, panels = plt.subplots(1, len(SIZES), figsize=(10, 3.2), sharey=True, layout="constrained")
    rows = []
    for (name, sizes), axes in zip(SIZES.items(), panels, strict=True):
        reference, ours = read_case(name)[1], []
        for n_bath in sizes:
            result, seconds = timed(
                lambda name=name, n=n_bath: solve(case_problem(name), n), 1 if name == "sr2ruo4" else 3
            )
            ours.append((seconds, distance(result.G_iw, reference), n_bath))
            axes.annotate(f" {n_bath}", ours[-1][:2])
        seconds, error, n_bath = min(p for p in ours if p[1] < WANTED) if name == "bethe_metal" else ours[-1]
        goal = WANTED if name == "bethe_metal" else error
        cycle, points = cthyb_noise(name)
        constant = np.exp(np.mean(np.log(points[:, 0] * points[:, 1] ** 2)))
        needed = constant / goal**2
        power = np.diff(np.log(points[:, 1]))[0] / np.diff(np.log(points[:, 0]))[0]
        measured = ", ".join(f"{figure(noise)} in {wall:.0f} s" for wall, noise in points)
        mark = "" if points[0, 0] <= needed <= points[-1, 0] else "*"
        rows.append([name, figure(goal), n_bath, figure(seconds), cycle, measured, f"{power:.2f}"])
        rows[-1] += [figure(needed) + mark, figure(needed / seconds) + mark]
        times = np.geomspace(1, max(3 * needed, 100), 20)
        axes.loglog(*np.array(ours).T[:2], "o-", label="triqs_vared, by n_bath")
        axes.loglog(*points.T, "s", color="C1", label="triqs_cthyb")
        axes.loglog(times, np.sqrt(constant / times), "--", color="C1", label="extrapolated")
        axes.set(title=name, xlabel="seconds on two cores")
    panels[0].set_ylabel("max |δG|")
    panels[0].legend(fontsize="small")
    picture.savefig(ROOT / "doc" / "images" / "error_against_time.png", dpi=90)
    header = ["case", "error", "n_bath", "ours, s", "CTHYB's cycle", "CTHYB's noise", "its power of time"]
    return table([*header, "CTHYB to that error, s", "ratio"], rows)


if __name__ == "__main__":
    cthyb_runs(sys.argv[1])
