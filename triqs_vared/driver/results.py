"""A record with the handle that suits it, as a result."""

from __future__ import annotations

from typing import Any

from ..model.problem import ImpurityProblem
from ..results.record import LaterParts, Record
from ..results.result import Result
from ..runtime.parallel import Scheduler
from .deferred import Deferred
from .joined import Joined
from .reading import has_better_spectra, solved_for_spectra


class SpectralSolve:
    """A `results.result.Spectra`: a second solve for the real axis, made when that is first read."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self.known: Result | None = None

    def result(self, comm: Any) -> Result:
        if self.known is None:
            record, later = solved_for_spectra(self._record, comm)
            self.known = Result(ImpurityProblem(record.problem), record, _handle(record, later))
        return self.known


def make_result(
    record: Record, later: LaterParts, problem: ImpurityProblem | None = None, scheduler: Scheduler | None = None
) -> Result:
    """``problem`` is the user's own object for the record's problem. A ``scheduler`` finds the state now."""
    source = _handle(record, later)
    if scheduler is not None:
        source.state(scheduler)
    spectra = SpectralSolve(record) if has_better_spectra(record) else None
    return Result(problem or ImpurityProblem(record.problem), record, source, spectra)


def _handle(record: Record, later: LaterParts) -> Deferred | Joined:
    return Joined(record, later) if record.parts else Deferred(record, later)
