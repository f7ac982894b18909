"""The error of each route, and how well the estimate knows it."""

import logging
import warnings

import numpy as np
from harness import ROOT, case_problem, distance, figure, read_case, table
from random_problems import BUDGETS, KINDS, converged_green, random_problem

from triqs_vared import AccuracyWarning, ImpurityProblem, solve

LARGEST = {"bethe_metal": 4, "bethe_doped": 4, "kondo_wide": 4, "local_moment": 4, "two_band": 3, "sr2ruo4": 2}
ROUTES = {
    "variational cluster": [{"dynamics": "variational"}],
    "best plain fit": [{"method": "fit", "fit_weight": weight} for weight in (0, 1, 2)],
    "`auto`, uncorrected": [{"correction": False}],
    "`auto`, corrected": [{"correction": True}],
}
REPORTED_SEEDS = range(13, 85)
"""fit_estimate.py sets the estimate's constants on others."""
FIELD = 1e-5


def _best(name, n_bath, choices):
    """The smallest error among the choices."""
    results = [solve(case_problem(name), n_bath, **options) for options in choices]
    return figure(min(distance(result.G_iw, read_case(name)[1]) for result in results))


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


class TooCostly(Exception):
    """The default solve leaves no budget for a finer cluster."""


def _refuse_costly(record):
    if record.msg.startswith("next:") and record.args[0].cost.seconds > BUDGETS[-2]:
        raise TooCostly
    return False


def default_against_reference(seed):
    """The kind, the default solve's error and estimate, whether it warned, and the reference's estimate."""
    (problem, kind), logger = random_problem(seed), logging.getLogger("triqs_vared")
    logger.setLevel(logging.INFO)
    logger.addFilter(_refuse_costly)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            result = solve(problem)
    except TooCostly:
        return kind, np.nan, np.nan, False, np.inf
    finally:
        logger.removeFilter(_refuse_costly)
    reference, uncertainty = converged_green(seed, result)
    warned = any("G may be wrong" in str(warning.message) for warning in caught)
    return kind, distance(result.G_iw, reference), result.error_estimate, warned, uncertainty


def estimate(records=None):
    import matplotlib.pyplot as plt

    records = records or [default_against_reference(seed) for seed in REPORTED_SEEDS]
    kind, error, guess, warned, uncertainty = map(np.array, zip(*records, strict=True))
    refined = np.isfinite(uncertainty)
    groups = {"all": refined} | {k: refined & (kind == k) for k in dict.fromkeys(KINDS) if k in kind[refined]}
    rows = []
    for label, chosen in groups.items():
        ratio = guess[chosen] / error[chosen]
        numbers = (ratio.min(), np.median(ratio), ratio.max(), np.median(error[chosen]), error[chosen].max())
        within = np.count_nonzero(np.abs(np.log(ratio)) < np.log(3))
        rows.append([label, chosen.sum(), within, *map(figure, numbers), warned[chosen].sum()])

    picture, axes = plt.subplots(figsize=(4.6, 4.2), layout="constrained")
    line = np.array([error[refined].min(), error[refined].max()])
    axes.fill_between(line, line / 3, 3 * line, color="0.9", label="within a factor of 3")
    for label, chosen in list(groups.items())[1:]:
        axes.loglog(error[chosen], guess[chosen], "o", markersize=4, label=label)
    axes.set(xlabel="max |δG| against a larger cluster", ylabel="error_estimate")
    axes.legend(fontsize="small")
    picture.savefig(ROOT / "doc" / "images" / "error_estimate.png", dpi=90)
    header = ["kind", "problems", "within a factor of 3", "estimate / error: least", "median", "most"]
    rest = f"Left out, for lack of a clearly finer cluster: {np.count_nonzero(~refined)} of {len(records)} problems."
    return table([*header, "error: median", "largest", "warned"], rows) + "\n\n" + rest


def small_changes():
    arguments = read_case("hard/lanio2")[0]
    g0 = arguments["G0_iw"]

    def shifted(up, down):
        shifts = {block: (up if block.startswith("up") else down) * np.eye(g.shape[1]) for block, g in g0.items()}
        return {block: np.linalg.inv(np.linalg.inv(g) + shifts[block]) for block, g in g0.items()}

    changes = {
        f"a magnetic field of {FIELD:g}": shifted(FIELD, -FIELD),
        "the blocks in reverse order": dict(reversed(g0.items())),
    }
    first, rows = solve(ImpurityProblem.from_g0(**arguments)), []
    for label, changed in changes.items():
        result = solve(ImpurityProblem.from_g0(**{**arguments, "G0_iw": changed}))
        rows.append([label, figure(distance(result.G_iw, first.G_iw), 1), figure(result.error_estimate, 1)])
    return table(["change of the input", "change of G", "estimate"], rows)
