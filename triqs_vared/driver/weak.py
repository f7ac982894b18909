"""A run for the nearest symmetric model, and the difference that the weak breaking of its symmetry makes."""

from __future__ import annotations

import time
from dataclasses import asdict, dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ..manybody.fock_maps import rotate
from ..methods.cluster.solving import LARGEST_KEPT_STATE
from ..methods.cluster.weak.breaking import Breaking
from ..methods.cluster.weak.difference import Difference, Differences
from ..model.arrays import dagger, hermitian, imaginary, largest, positive_part, real_if_exact
from ..model.functions.dyson import dyson
from ..model.input.samples import thinned
from ..model.parts import copies_of, piece_of
from ..results.density import density_of_green
from ..results.record import Record
from ..results.solution import Route
from ..results.uncertainty import Uncertainty, Variation, green_error
from ..runtime.parallel import Scheduler
from .division import Subproblem, divide
from .joined import Joined
from .loop import Goal, Refinement
from .options import Options
from .parts import DividedRun, collected_warnings, warn_once
from .run import Outcome, Run

_SYMMETRIC_TIME = 0.7
"""The share of a time limit that the symmetric model gets. The difference has the rest, and what that one leaves."""
_SYMMETRIC_ERROR = 0.9
"""Its share of a tolerance. Errors add as squares, so this leaves nearly half to the difference."""
_FOR_DIFFERENCE = Goal(most_seconds=120.0)
"""With the symmetric model's own steps before it, two cores need under five minutes."""


@dataclass(frozen=True)
class WeakRun:
    """The record has the layout that `results.breaking` describes."""

    breaking: Breaking
    options: Options
    scheduler: Scheduler
    earlier: Outcome | None = None

    def outcome(self) -> Outcome:
        self.scheduler.log("the symmetry is only weakly broken, so the nearest symmetric problem comes first")
        with collected_warnings() as said:
            known, later = self._symmetric()
        method, tolerance = Differences(self.breaking, known, _charges(known)), self.options.tolerance
        loop = Refinement([method], _FOR_DIFFERENCE, self.scheduler).run()
        if tolerance is not None and known.error_estimate < tolerance and not loop.out_of_time:
            left = float(np.sqrt(tolerance**2 - known.error_estimate**2))
            loop.goal = replace(_FOR_DIFFERENCE, tolerance=left)
            loop.run()
        record = self._with_difference((known, later), loop.best)
        is_missed = tolerance is not None and record.error_estimate > tolerance
        if is_missed and known.finished:
            said.append(
                f"tolerance = {tolerance:g} was not met: {loop.obstacle}. The estimated error is "
                f"{record.error_estimate:.2g}."
            )
        elif loop.out_of_time:
            said.append(f"max_time ran out. The result is the best so far, with {loop.best}. Raise max_time.")
        warn_once(said)
        return replace(record, finished=known.finished and not (is_missed or loop.out_of_time)), later

    def _symmetric(self) -> Outcome:
        """Always in parts, even if there is only one."""
        options, model, now = self.options, self.breaking.symmetric, time.monotonic()
        options = replace(options, tolerance=options.tolerance and _SYMMETRIC_ERROR * options.tolerance)
        scheduler = replace(self.scheduler, deadline=now + _SYMMETRIC_TIME * (self.scheduler.deadline - now))
        task = replace(self.breaking.task, model=model)
        subproblems = divide(model, task.problem.structure, options)
        if subproblems[0].is_whole:
            piece = piece_of(model, range(len(copies_of(model))))
            subproblems = [Subproblem(piece, piece.model)]
        return DividedRun(Run(task, options, scheduler, self.earlier)).in_parts(subproblems)

    def _with_difference(self, symmetric: Outcome, difference: Difference) -> Record:
        known, change, omega = symmetric[0], difference.change, symmetric[0].problem.omega
        found, model, kept = known.solution, self.breaking.task.model, thinned(len(omega))
        raw, moments = found.sigma + change.sigma, hermitian(found.moments + change.moments)
        sigma = raw - 1j * positive_part(imaginary(raw))
        variations = (
            Variation("weak breaking", omega[kept], change.sigma[kept], hermitian(change.moments)).times(
                difference.share
            ),
            Variation("causality", omega[kept], (raw - sigma)[kept], 0 * moments),
        )
        green = dyson(1j * omega[kept], model.weiss(1j * omega[kept]), sigma[kept])
        estimate = float(np.hypot(known.error_estimate, green_error(variations, green)))
        found = replace(
            found,
            kind=Route.FIT if found.kind is Route.EXACT else found.kind,
            sigma=sigma,
            moments=np.array([moments[0], positive_part(moments[1])]),
            density=real_if_exact(hermitian(found.density + change.density)),
            uncertainty=Uncertainty(variations, estimate, largest(green)),
            impurity=self._impurity(symmetric, change.impurity),
        )
        record = replace(known, options=asdict(self.options), model=model, solution=found)
        return replace(record, density=found.density if known.density is None else density_of_green(record))

    def _impurity(self, symmetric: Outcome, change: csr_array) -> csr_array | None:
        """Beyond a d shell the density matrix is too large to keep."""
        model = self.breaking.task.model
        if model.n_spin_orbitals > LARGEST_KEPT_STATE:
            return None
        return csr_array(rotate(Joined(*symmetric).impurity_density_matrix(), dagger(model.symmetry.basis)) + change)


def _charges(record: Record) -> tuple[int, int] | None:
    """The range that the symmetric solve has found to suffice."""
    piece, cluster = record.parts[0].piece, record.parts[0].record.solution.cluster
    is_whole = piece.model.n_spin_orbitals == record.model.n_spin_orbitals
    return cluster.charges if is_whole and cluster is not None else None
