"""Fit the seconds of each counted operation, `triqs_vared.methods.cost.SECONDS`, and print them.

    python benchmarks/fit_work.py [FOLDER]

It times steps of every method on one core, which takes about half an hour. The samples are kept in FOLDER.
"""

import pickle
import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import table, task_of
from random_problems import random_problem, random_shell
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from triqs_vared.manybody.sectors import Sectors
from triqs_vared.methods.cluster.planning.allocation import Allocator
from triqs_vared.methods.cluster.planning.bath_error import BathFitter
from triqs_vared.methods.cluster.planning.step import checked_step
from triqs_vared.methods.cluster.response.orderings import allowed_copies, find_orderings
from triqs_vared.methods.cluster.response.vertex_run import VertexRun
from triqs_vared.methods.cluster.solving import Diagonalized, cluster_solution, step_solver
from triqs_vared.methods.cost import SECONDS
from triqs_vared.methods.guess import guessed_self_energies, nodes
from triqs_vared.methods.sampled.method import Sampled
from triqs_vared.methods.selected.method import Selected
from triqs_vared.model.workers import Stopped
from triqs_vared.runtime.parallel import Scheduler

LONGEST, PER_PROBLEM = 100, 22
"""Seconds after which a step is given up, and after which a problem gets no further one."""
SHORTEST = 0.1
"""Shorter steps are left out of the report."""
PRIOR = 0.3
"""An operation that the samples leave open is drawn this strongly to its present value."""


def timed(function, *arguments):
    begin = time.process_time()
    return function(*arguments), time.process_time() - begin


def clusters(seed, budgets=((0.15, False), (1, False), (1, True), (5, False), (6, True), (25, False))):
    """(kind, work, seconds) of plain and corrected adaptive clusters."""
    task, spent = task_of(random_shell(seed)[0]), 0.0
    model = task.model
    sigmas = [guess(1j * nodes(model)) for guess in guessed_self_energies(model)]
    for budget, correct in budgets:
        allocator = Allocator(replace(task, correction=correct), BathFitter(model, sigmas), None)
        found = allocator._grown(budget, model.sites(0), correct)
        if spent > PER_PROBLEM or found is None:
            continue
        step, solver = found.step, step_solver(task, found.step, Scheduler().within(LONGEST))
        own, first = timed(Diagonalized.of, solver, step.cluster)
        solution, rest = timed(cluster_solution, task, step, solver, own)
        yield "cluster", step.work.plain, first if step.correct else first + rest
        if solution.solution.is_corrected:
            yield "correction", step.work.correction, rest
        spent += first + rest
        sigmas = solution.sigma(1j * nodes(model)) if solution.relative_error < 0.3 else sigmas


def large_corrections(seed):
    return clusters(seed, ((1, False), (20, True)))


def selected_bases(seed):
    method = Selected(task_of(random_shell(seed)[0]), None, "all", None)
    step, budget, spent = method.first_step(np.inf, None), 1.0, 0.0
    while step is not None and spent < PER_PROBLEM / 2:
        solution, seconds = timed(method.solve, step, Scheduler().within(LONGEST))
        yield "selected basis", step.work, seconds
        budget, spent = budget if solution.is_provisional else 5 * step.cost.seconds, spent + seconds
        step = method.next_step(budget)


def vertices(seed):
    problem = random_problem(seed, ("one orbital", "unequal orbitals"), dict.fromkeys((1, 2), (8, 60)))[0]
    task = task_of(problem, correction=False)
    model, atom = task.model, Sectors(task.model, task.model.sites(0))
    wanted = sorted(allowed_copies(atom, [list(range(len(atom.copies)))] * 4))
    run = VertexRun(model, find_orderings(model, atom, wanted), 40, 0.0, task.limit, Scheduler())
    for n_bath in range(1, 7):
        prepared = run.prepared(checked_step(task, model.sites(n_bath)), 0.3**n_bath, False)
        if prepared is None or prepared.cost.seconds > PER_PROBLEM / 2:
            return
        yield "vertex", dict(prepared.work), timed(prepared.run, Scheduler())[1]


def sampled_diagrams(seed):
    """A first sample, and one of a few seconds."""
    method = Sampled(task_of(random_shell(seed)[0]), None, None)
    for offer in (lambda: method.first_step(np.inf, None), lambda: method.next_step(PER_PROBLEM / 4)):
        if (step := offer()) is None or step.cost.seconds > PER_PROBLEM / 2:
            return
        yield "sample", step.work, timed(method.solve, step, Scheduler().within(LONGEST))[1]


SAMPLED = {
    clusters: range(2001, 2036),
    large_corrections: range(2037, 2058),
    selected_bases: range(2100, 2112),
    vertices: range(2200, 2206),
    sampled_diagrams: range(2301, 2325),
}


def kept_samples(source, seed, folder):
    path = folder and Path(folder) / f"{source.__name__}_{seed}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    samples = []
    try:
        samples.extend(source(seed))
    except Stopped:
        print(f"A step of {source.__name__}({seed}) took more than {LONGEST} s, and is left out.")
    if path:
        path.write_bytes(pickle.dumps(samples))
    return samples


def all_samples(folder):
    with threadpool_limits(1):
        for source, seeds in SAMPLED.items():
            if not (folder and (Path(folder) / f"{source.__name__}_{seeds[0]}.pickle").exists()):
                next(source(seeds[0] - 1), None)  # loads the kernels
        return [
            one for source, seeds in SAMPLED.items() for seed in seeds for one in kept_samples(source, seed, folder)
        ]


def report(samples, prices):
    rows = []
    for kind in Counter(kind for kind, _, _ in samples):
        own = [(work, seconds) for other, work, seconds in samples if other == kind and seconds > SHORTEST]
        ratios = np.array([sum(prices[name] * n for name, n in work.items()) / seconds for work, seconds in own])
        within = [f"{np.mean(np.abs(np.log(ratios)) < np.log(factor)):.0%}" for factor in (2, 3)]
        rows.append([kind, len(own), *within, f"{ratios.min():.2f} to {ratios.max():.1f}"])
    return table(["step", "samples", "within a factor of 2", "of 3", "foretold over measured time"], rows)


def foretold():
    return report(all_samples(None), SECONDS)


def main(folder=None):
    samples, present = all_samples(folder), np.log(list(SECONDS.values()))
    counts = np.array([[work.get(name, 0) for name in SECONDS] for _, work, _ in samples], float)
    seconds = np.array([seconds for _, _, seconds in samples])
    weights = np.clip(seconds, SHORTEST, 3) ** 0.3

    def misfit(logs):
        return np.append(weights * np.log(counts @ np.exp(logs) / seconds), PRIOR * (logs - present))

    best = np.exp(least_squares(misfit, present, loss="soft_l1").x)
    prices = {name: float(f"{value:.2g}") for name, value in zip(SECONDS, best, strict=True)}
    print(prices, report(samples, prices), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
