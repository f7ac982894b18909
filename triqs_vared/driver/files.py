"""Results from and to files. A loaded result gets a driver's handle, for what its file left to be computed."""

from __future__ import annotations

import os

from ..files.image import from_image, to_image
from ..files.paths import readable_path
from ..results.result import Result, contents
from .results import make_result


def load(path: str | os.PathLike[str]) -> Result:
    """Read what `Result.save` wrote, in this or any earlier release. A damaged file raises ``ValueError``."""
    return make_result(*from_image(readable_path(path).read_bytes(), f"path {str(path)!r}"))


def to_bytes(result: Result) -> bytes:
    """The image of a result's file, in which what has not been computed yet stays deferred."""
    record, source = contents(result)
    return to_image(record, source.known)


def from_bytes(image: bytes) -> Result:
    return make_result(*from_image(image, "The stored result"))
