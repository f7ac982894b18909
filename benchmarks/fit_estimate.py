"""Fit the weights of the error estimate, `triqs_vared.methods.fitted.estimate.WEIGHTS`, and print them.

    python benchmarks/fit_estimate.py [FOLDER]

Each problem gives a sample for every cluster of its default solve, and for some small sizes. The samples are kept in
FOLDER. The seeds are not among those that doc/accuracy.md reports.
"""

import pickle
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import distance, task_of
from random_problems import converged_green, random_problem
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from triqs_vared.driver.ladder import Ladder
from triqs_vared.driver.plan import make_plan
from triqs_vared.driver.results import make_result
from triqs_vared.driver.stage import Bench
from triqs_vared.methods.fitted.estimate import WEIGHTS, error_budget
from triqs_vared.runtime.machine import default_threads, memory_limit
from triqs_vared.runtime.parallel import Scheduler

SEEDS = range(1000, 1024)
RESOLVED = 3
"""A sample counts if its error is this many times the reference's estimate."""
USABLE = 0.4
"""Nor does it count with an error above this share of the largest |G|. All that matters then is the warning."""
PRIOR, TYPICAL = 0.3, 0.3
"""A weight that the samples leave open is drawn this strongly to this value."""


def samples_of(seed):
    """(evidence, residual of the pole model, true error) of each cluster."""
    problem, scheduler, limit = random_problem(seed)[0], Scheduler(default_threads()), memory_limit(None)
    task = task_of(problem)
    ladder = Ladder(Bench(task, scheduler, limit))
    top = ladder.top()
    reference, doubt = converged_green(seed, make_result(top.record, top.later, problem))
    stages = list(ladder.stages)
    for n_bath, correction in ((1, False), (1, True), (2, False), (2, True), (3, False), (3, True), (4, True)):
        sized = task_of(problem, correction=correction)
        if sized.model.n_modes(sites := sized.model.sites(n_bath)) <= (12 if correction else 18):
            stages.append(Bench(sized, scheduler, limit).carry_out(make_plan(sized, sites), assured=True))
    small, large = (3, 5) if task.model.n_spin_orbitals == 2 else (2, 3)
    if task.model.n_modes(sites := task.model.sites(large)) <= 16:
        lender = task.fitted_cluster(task.model.sites(small))
        borrowing = replace(make_plan(task, sites), correct=True, vertex=lender)
        stages += [Bench(task, scheduler, limit).carry_out(borrowing, assured=True)] if borrowing.route == "fit" else []
    errors = [distance(make_result(s.record, s.later, problem).G_iw, reference) for s in stages]
    pairs = zip(stages, errors, strict=True)
    return [(s.derivation.evidence, task.residual, error) for s, error in pairs if error > RESOLVED * doubt]


def kept_samples(seed, folder):
    path = folder and Path(folder) / f"samples_{seed}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    samples = samples_of(seed)
    if path:
        path.write_bytes(pickle.dumps(samples))
    return samples


def log_ratios(weights, samples):
    return np.log([error_budget(e, weights).expected_error(residual) / error for e, residual, error in samples])


def main(folder=None):
    with threadpool_limits(1):
        samples = [sample for seed in SEEDS for sample in kept_samples(seed, folder)]
    samples = [sample for sample in samples if sample[2] < USABLE * sample[0].known.green]

    def misfit(logs):
        ratios = log_ratios(dict(zip(WEIGHTS, np.exp(logs), strict=True)), samples)
        return np.append(ratios, PRIOR * (logs - np.log(TYPICAL)))

    best = least_squares(misfit, np.full(len(WEIGHTS), np.log(TYPICAL)), loss="soft_l1")
    weights = {name: float(f"{value:.2g}") for name, value in zip(WEIGHTS, np.exp(best.x), strict=True)}
    print(weights)
    for terms in {tuple(evidence.terms) for evidence, _, _ in samples}:
        ratios = np.exp(log_ratios(weights, [sample for sample in samples if tuple(sample[0].terms) == terms]))
        within = np.mean(np.abs(np.log(ratios)) < np.log(3))
        print(f"{len(ratios):3} samples, {within:.0%} within 3, {ratios.min():.2f} to {ratios.max():.1f}: {terms}")


if __name__ == "__main__":
    main(*sys.argv[1:])
