"""A record with the handle that suits it, as a result."""

from __future__ import annotations

from ..model.problem import ImpurityProblem
from ..results.record import LaterParts, Record
from ..results.result import Result
from ..runtime.parallel import Scheduler
from .deferred import Deferred
from .joined import Joined


def make_result(
    record: Record, later: LaterParts, problem: ImpurityProblem | None = None, scheduler: Scheduler | None = None
) -> Result:
    """``problem`` is the user's own object for the record's problem. A ``scheduler`` finds the state now."""
    source = Joined(record, later) if record.parts else Deferred(record, later)
    if scheduler is not None:
        source.state(scheduler)
    return Result(problem or ImpurityProblem(record.problem), record, source)
