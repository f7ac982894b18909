"""The order of a sector's rows, and what all kernels on them share.

A many-body state is |a⟩ ⊗ |b⟩, with bit strings a for the impurity and b for the bath. Within a sector, each a goes
with one group of bath strings, which follow each other in memory:

    row = layout[START, a] + (position of b in its group),    group = layout[GROUP, a],    size = layout[COUNT, a]

A string a that the sector or the whole basis lacks has the size 0.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...linalg.jit import helper
from ...linalg.lanes import WIDTH, fma, load, scratch, store, zero
from ...model.arrays import Array

START, GROUP, COUNT = range(3)

index = np.uint64
"""An unsigned index spares numba its check for a negative one."""


@helper
def row_terms(x: Array, scale: float, factors: Array) -> Any:
    """The last argument of `finish_row`. The first lane's shift stays in double precision, as it cancels much of H."""
    common, shift, keep = factors[0, 0].real, scratch(x), scratch(x)
    for lane in range(WIDTH):
        shift[0, lane], keep[0, lane] = factors[0, lane] - common, factors[1, lane]
    return scale, common, load(shift, 0), load(keep, 0)


@helper
def finish_row(x: Array, z: Array, y: Array, row: int, total: Any, energy: float, terms: Any) -> None:
    """Complete a row of `Hamiltonian.product`, from its off-diagonal ``total`` and its diagonal ``energy``."""
    scale, common, shift, keep = terms
    here = load(x, row)
    store(y, row, fma(scale, fma(shift, here, fma(energy + common, here, total)), fma(keep, load(z, row), zero(x))))
