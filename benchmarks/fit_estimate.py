"""Fit the weights of the error estimate, `triqs_vared.methods.cluster.estimate.WEIGHTS`, and print them.

    python benchmarks/fit_estimate.py [FOLDER]

Each problem gives a sample for every cluster of its default solve, and for some small sizes. The samples are kept in
FOLDER. The seeds are not among those that doc/reference/accuracy.md reports.
"""

import pickle
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import distance, task_of
from random_problems import converged_green, green_of, random_problem, solved
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from triqs_vared import solve
from triqs_vared.driver.loop import Goal, Refinement
from triqs_vared.methods.cluster.adaptive import AdaptiveCluster
from triqs_vared.methods.cluster.estimate import WEIGHTS
from triqs_vared.methods.cluster.planning.step import checked_step
from triqs_vared.runtime.machine import default_threads
from triqs_vared.runtime.parallel import Scheduler

SEEDS = range(1000, 1024)
RESOLVED = 3
"""A sample counts if its error is this many times the reference's estimate."""
USABLE = 0.4
"""Nor does it count with an error above this share of the largest |G|. All that matters then is the warning."""
PRIOR, TYPICAL = 0.3, 0.3
"""A weight that the samples leave open is drawn this strongly to this value."""


class Sample(NamedTuple):
    """A cluster's `Evidence.terms`, the error that its other variations give, the ``size`` of G and its true error."""

    terms: dict[str, float]
    known: float
    size: float
    error: float

    @classmethod
    def of(cls, solved, error):
        evidence = solved.derivation.evidence
        return cls(dict(evidence.terms), solved.with_evidence(replace(evidence, terms={})).error, evidence.size, error)

    def estimate(self, weights):
        """`Evidence.variations` scales each variation to its weighted terms, and their errors add as squares."""
        return np.linalg.norm([self.known, *(weights[name] * term for name, term in self.terms.items())])


def samples_of(seed):
    problem = random_problem(seed)[0]
    task, (reference, uncertainty) = task_of(problem), converged_green(seed, solve(problem, excitations=0))
    (solutions,) = Refinement([AdaptiveCluster(task)], Goal(), Scheduler(default_threads())).run().answers
    for n_bath, correction in ((1, False), (1, True), (2, False), (2, True), (3, False), (3, True), (4, True)):
        if task.model.n_modes(sites := task.model.sites(n_bath)) <= (12 if correction else 18):
            solutions.append(solved(task, checked_step(replace(task, correction=correction), sites)))
    pairs = ((solution, distance(green_of(task, solution), reference)) for solution in solutions)
    return [Sample.of(solution, error) for solution, error in pairs if error > RESOLVED * uncertainty]


def kept_samples(seed, folder):
    path = folder and Path(folder) / f"samples_{seed}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    samples = samples_of(seed)
    if path:
        path.write_bytes(pickle.dumps(samples))
    return samples


def log_ratios(weights, samples):
    return np.log([sample.estimate(weights) / sample.error for sample in samples])


def main(folder=None):
    with threadpool_limits(1):
        samples = [sample for seed in SEEDS for sample in kept_samples(seed, folder)]
    samples = [sample for sample in samples if sample.error < USABLE * sample.size]

    def misfit(logs):
        ratios = log_ratios(dict(zip(WEIGHTS, np.exp(logs), strict=True)), samples)
        return np.append(ratios, PRIOR * (logs - np.log(TYPICAL)))

    best = least_squares(misfit, np.full(len(WEIGHTS), np.log(TYPICAL)), loss="soft_l1")
    weights = {name: float(f"{value:.2g}") for name, value in zip(WEIGHTS, np.exp(best.x), strict=True)}
    print(weights)
    for terms in {tuple(sample.terms) for sample in samples}:
        ratios = np.exp(log_ratios(weights, [sample for sample in samples if tuple(sample.terms) == terms]))
        within = np.mean(np.abs(np.log(ratios)) < np.log(3))
        print(f"{len(ratios):3} samples, {within:.0%} within 3, {ratios.min():.2f} to {ratios.max():.1f}: {terms}")


if __name__ == "__main__":
    main(*sys.argv[1:])
