"""The error of each route, and how well the estimate knows it."""

import os

import numpy as np
from harness import ROOT, case_problem, distance, figure, read_case, table
from random_problems import KINDS, TESTED_BATHS, converged_green, random_problem

from triqs_vared import solve

LARGEST = {"bethe_metal": 4, "bethe_doped": 4, "kondo_wide": 4, "local_moment": 4, "two_band": 3, "sr2ruo4": 2}
ROUTES = {
    "variational cluster": [{"dynamics": "variational"}],
    "best plain fit": [{"method": "fit", "fit_weight": weight} for weight in (0, 1, 2)],
    "`auto`, uncorrected": [{"correction": False}],
    "`auto`, corrected": [{"correction": True}],
}
REPORTED_SEEDS = range(60)
"""The estimate's constants were set on the seeds 1000 to 1049."""


def _best(name, n_bath, choices):
    """The smallest error among the choices, with that result's estimate of it."""
    results = [solve(case_problem(name), n_bath, **options) for options in choices]
    error, guess = min((distance(result.G_iw, read_case(name)[1]), result.error_estimate) for result in results)
    return f"{figure(error)} ({figure(guess, 1)})"


def routes():
    rows = []
    for n_bath in range(1, 5):
        for label, choices in ROUTES.items():
            slow = label in ("variational cluster", "`auto`, corrected") and n_bath == 3
            rows.append([n_bath, label])
            for name, largest in LARGEST.items():
                skip = n_bath > largest or (slow and largest == 3) or (label.startswith("var") and n_bath == largest)
                rows[-1].append("" if skip else _best(name, n_bath, choices))
    return table(["n_bath", "route", *LARGEST], [row for row in rows if any(row[2:])])


def estimate():
    import matplotlib.pyplot as plt

    records = []
    for seed in REPORTED_SEEDS:
        problem, n, kind = random_problem(seed)
        reference = converged_green(seed, os.environ.get("TRIQS_VARED_REFERENCES"))
        for n_bath in TESTED_BATHS[n]:
            for correction in (None, False):
                result = solve(problem, n_bath, correction=correction)
                if result.route != "exact":  # then it is its own reference
                    records.append((n, kind, result.corrected, distance(result.G_iw, reference), result.error_estimate))
    n, kind, corrected, error, guess = map(np.array, zip(*records, strict=True))
    groups = {"default (corrected)": corrected, "`correction=False`": ~corrected}
    groups |= {f"default, {k}": corrected & (kind == k) for k in KINDS}
    groups |= {f"default, {k} orbital{'s' * (k > 1)}": corrected & (n == k) for k in (1, 2, 3)}
    rows = []
    for label, chosen in groups.items():
        ratio = guess[chosen] / error[chosen]
        within = np.mean(np.abs(np.log(ratio)) < np.log(3))
        rows.append(
            [label, chosen.sum(), f"{within:.0%}", figure(ratio.min()), figure(np.median(ratio)), figure(ratio.max())]
        )

    picture, axes = plt.subplots(figsize=(4.6, 4.2), layout="constrained")
    line = np.array([error.min(), error.max()])
    axes.fill_between(line, line / 3, 3 * line, color="0.9", label="within a factor of 3")
    for label, chosen in (("corrected", corrected), ("uncorrected", ~corrected)):
        axes.loglog(error[chosen], guess[chosen], ".", label=label)
    axes.set(xlabel="true max |δG|", ylabel="error_estimate")
    axes.legend()
    picture.savefig(ROOT / "doc" / "images" / "error_estimate.png", dpi=90)
    return table(["solves", "count", "within a factor of 3", "estimate / error: least", "median", "most"], rows)
