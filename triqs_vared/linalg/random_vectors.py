"""Seeded random vectors, so that a result is the same on every run and for any number of workers."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from ..model.arrays import Array


class Stream(IntEnum):
    """Each use draws from a stream of its own, as a trace is biased by vectors that helped to choose its terms."""

    SURVEY = 0
    TRACE = 1
    DEFLATION = 2
    CORRECTION = 3
    SUBSPACE = 10
    """The first of many: one for each width of a block."""


def random_signs(sector: int, shape: tuple[int, int], stream: int) -> Array:
    """Seeded columns of ±1. The first columns do not depend on how many are asked for."""
    return (2.0 * np.random.default_rng([sector, stream]).integers(0, 2, shape[::-1], dtype=np.int8) - 1).T
