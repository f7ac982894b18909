"""A record with the handle that suits it, as a result."""

from __future__ import annotations

from ..model.problem import ImpurityProblem
from ..results.record import LaterParts, Record
from ..results.result import Result
from .deferred import Deferred
from .joined import Joined
from .parallel import Team


def make_result(
    record: Record, later: LaterParts, problem: ImpurityProblem | None = None, team: Team | None = None
) -> Result:
    """``problem`` is the user's own object for the record's problem. A ``team`` finds the variational state now."""
    source = Joined(record, later) if record.parts else Deferred(record, later)
    if team is not None:
        source.state(team)
    return Result(problem or ImpurityProblem(record.problem), record, source)
