"""A record with the handle that suits it, as a result: from a solve, or from a file."""

from __future__ import annotations

import os

from ..files.image import from_image, to_image
from ..files.paths import readable_path, replace_file, writable_path
from ..model.problem import ImpurityProblem
from ..results.record import LaterParts, Record
from ..results.result import Result, contents
from ..results.values import Values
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
    return Result(problem or ImpurityProblem(record.problem), Values(record, source), _save)


def load(path: str | os.PathLike[str]) -> Result:
    """Read what `Result.save` wrote, in this or any earlier release. A damaged file raises ``ValueError``."""
    return make_result(*from_image(readable_path(path).read_bytes(), f"path {str(path)!r}"))


def to_bytes(result: Result) -> bytes:
    """The image of a result's file, in which what has not been computed yet stays deferred."""
    record, source = contents(result)
    return to_image(record, source.known)


def from_bytes(image: bytes) -> Result:
    return make_result(*from_image(image, "The stored result"))


def _save(result: Result, path: str | os.PathLike[str]) -> None:
    target, (record, source) = writable_path(path), contents(result)
    source.state_spectra()
    source.cluster_spectra()
    replace_file(target, to_image(record, source.known.for_a_file()))
