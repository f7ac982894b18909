"""Independent Markov chains of triqs_cthyb on a reference case, each on one core, with the settings that suit it best.

    python benchmarks/cthyb_chains.py CASE ...

This takes about an hour for all cases. With TRIQS_VARED_CHAINS set to a folder, finished chains are kept there, and a
benchmark that is repeated or was interrupted goes on from them.
"""

import os
import pickle
import sys
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from harness import case_problem, read_case, task_of


@dataclass(frozen=True)
class Schedule:
    """``warm_up`` is in moves. Each of the ``cycles`` is tried for a short time, and the best gets the ``runs``."""

    warm_up: int
    cycles: tuple[int, ...]
    trial_seconds: float
    runs: tuple[tuple[float, int], ...]
    """Seconds of sampling, and the number of seeds."""


SCHEDULES = {
    "bethe_metal": Schedule(20_000, (5, 20, 100, 500), 2, ((8, 8), (64, 5))),
    "sr2ruo4": Schedule(50_000, (20, 100, 500, 2000), 6, ((16, 8), (128, 5))),
    "five_band_slater": Schedule(300_000, (50, 250, 1250), 15, ((30, 6), (240, 4))),
}
TRIAL_SEEDS, LEGENDRE, FREQUENCIES = 4, 40, 20
SPHERICAL = {"five_band_slater"}
"""Degenerate d shells given in spherical harmonics, where the sign is poor. In cubic ones G is the same."""


@dataclass(frozen=True)
class Chain:
    """``green`` is (block, frequency). ``seconds`` is the processor's time after the warm-up."""

    green: np.ndarray
    seconds: float
    sign: float


@cache
def cthyb_solver(name):
    """A solver with the input of a case, and the options that suit it."""
    from triqs.operators import Operator, c, c_dag, dagger
    from triqs.operators.util import spherical_to_cubic
    from triqs_cthyb import Solver

    arguments = read_case(name)[0]
    g0, h_int = arguments["G0_iw"], Operator()

    def ladder(creates, block, index):
        if name not in SPHERICAL:
            return (c_dag if creates else c)(block, index)
        spin, m = block.split("_")
        column = spherical_to_cubic(2)[:, int(m)]
        terms = (complex(u) * c(f"{spin}_{a}", index) for a, u in enumerate(column))
        return dagger(sum(terms, Operator())) if creates else sum(terms, Operator())

    for monomial, coefficient in arguments["h_int"]:
        term = Operator(coefficient)
        for creates, label in monomial:
            term *= ladder(creates, *label)
        h_int += term
    n_iw = len(next(iter(g0.values())))
    blocks = [(block, 1) for block in g0]
    solver = Solver(beta=arguments["beta"], gf_struct=blocks, n_iw=n_iw, n_tau=2 * n_iw + 1, n_l=LEGENDRE)
    # The causal pole model, since noise in G0 makes Δ(τ) positive here and there, which ruins the sign.
    model, z = task_of(case_problem(name)).model, 1j * np.pi / arguments["beta"] * (2 * np.arange(-n_iw, n_iw) + 1)
    delta = model.symmetry.to_user([bath(z) for bath in model.baths])
    for at, block in enumerate(g0):
        solver.G0_iw[block].data[:, 0, 0] = 1 / (z - delta[:, at, at])
    # Pair moves matter only for off-diagonal hybridizations; here they would cost time.
    return solver, {"h_int": h_int.real, "verbosity": 0, "move_double": False, "measure_G_tau": False}


def _sample(name, cycle, warm_up, n_cycles, seed):
    solver, options = cthyb_solver(name)
    sizes = {"length_cycle": cycle, "n_warmup_cycles": warm_up // cycle, "n_cycles": n_cycles}
    begin = time.process_time()
    solver.solve(random_seed=seed, measure_G_l=True, **sizes, **options)
    seconds, green = time.process_time() - begin, []
    for block, g in solver.G_iw:
        g.set_from_legendre(solver.G_l[block])
        green.append(g.data[solver.n_iw : solver.n_iw + FREQUENCIES, 0, 0].copy())
    # A move of the warm-up costs less than a later one, so this share errs in CTHYB's favour.
    return Chain(np.array(green), seconds * n_cycles / (n_cycles + warm_up / cycle), float(solver.average_sign))


def _kept(*arguments):
    folder = os.environ.get("TRIQS_VARED_CHAINS")
    if folder is None:
        return _sample(*arguments)
    path = Path(folder, "_".join(map(str, arguments)))
    if not path.exists():
        path.write_bytes(pickle.dumps(vars(_sample(*arguments))))
    return Chain(**pickle.loads(path.read_bytes()))


def chains(name, cycle, seconds, count):
    """That many independent ones, each of about so many seconds."""
    warm_up = SCHEDULES[name].warm_up
    probe = warm_up // cycle // 2
    n_cycles = round(probe * seconds / _kept(name, cycle, warm_up, probe, 1).seconds)
    return [_kept(name, cycle, warm_up, n_cycles, n_cycles + 7919 * k) for k in range(count)]


def scatter(runs):
    """The root mean square of one run's noise, over blocks and frequencies: far better known than its maximum."""
    return float(np.sqrt(np.var([run.green for run in runs], axis=0, ddof=1).mean()))


def best_runs(name):
    """The cycle length with the least noise for its time, and the chains of each length that it gives."""
    schedule = SCHEDULES[name]

    def cost(cycle):
        runs = chains(name, cycle, schedule.trial_seconds, TRIAL_SEEDS)
        return scatter(runs) ** 2 * np.mean([run.seconds for run in runs])

    cycle = min(schedule.cycles, key=cost)
    return cycle, [chains(name, cycle, *run) for run in schedule.runs]


if __name__ == "__main__":
    for case in sys.argv[1:]:
        best_runs(case)
