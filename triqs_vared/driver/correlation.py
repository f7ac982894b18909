"""The correlation function of two operators, in a cluster that is large enough for it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..manybody.solver import ClusterSolver
from ..model.accuracy import warn
from ..model.arrays import largest
from ..model.operators import OperatorTensors
from ..response.cluster import cluster_correlation
from ..results.correlation import Correlation, fluctuations, with_errors
from .ladder import DOUBTFUL, MOST_WORK
from .refinement import Refinement, Rung, Subject, Trial, working

_PROBES = np.array([0, 1, -1, 2, 4, 8, 16])
"""The bosonic frequencies at which clusters are compared. A small bath errs most at the lowest."""
_TIMES = np.array([0, 0.03, 0.1, 0.3, 0.5])
"""The same for τ/β."""
_LEAST_SIZE = 0.03
"""An error is judged against this share of fluctuations²/energy at least, as symmetry may make χ itself vanish."""


def refined_correlation(subject: Subject, first: OperatorTensors, second: OperatorTensors) -> Correlation:
    """For operators on the adapted orbitals."""
    model = subject.record.model
    with working(subject.record) as (scheduler, limit):

        def attempt(rung: Rung, budget: float) -> Trial[Correlation]:
            workers = replace(scheduler, threads=rung.plan.threads(scheduler.threads, limit))
            solver = ClusterSolver(model, "native", workers, rung.plan.sectors)
            found, noise = cluster_correlation(solver, rung.cluster, first, second)
            chi = found.susceptibility(2j * np.pi / model.mesh_beta * _PROBES)
            least = _LEAST_SIZE * fluctuations(found) * min(model.beta, 1 / model.scale)
            tau = found.tau(model.mesh_beta * _TIMES)
            sizes = np.array([max(largest(chi[np.isfinite(chi)]), least), max(largest(tau), fluctuations(found))])
            return Trial(found, [chi, tau], sizes, noise * sizes)

        found = Refinement(subject, attempt, limit, scheduler).outcome(MOST_WORK)
    if found.rung.need and np.isinf(found.trial.probes[0]).any():
        warn(
            "The cluster has a free moment, so the static susceptibility is infinite. That is right only if the bath "
            "has a gap, as a metal would screen it. Solve at a finite beta to tell."
        )
    elif found.relative_error > DOUBTFUL:
        warn(
            f"The susceptibility may be wrong by about {found.relative_error:.0%} of its largest value. "
            f"Its cluster had n_bath = {found.rung.plan.n_bath}: pass a larger one to result.correlation."
        )
    return with_errors(found.trial.value, *found.errors.tolist())
