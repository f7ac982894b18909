"""Arrays that users can read but not change."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from .arrays import Array

K = TypeVar("K")


def read_only(values: Array) -> Array:
    """A copy that refuses assignment."""
    copy = np.array(values)
    copy.flags.writeable = False
    return copy


def read_only_blocks(by_block: Mapping[K, Array]) -> dict[K, Array]:
    return {block: read_only(values) for block, values in by_block.items()}
