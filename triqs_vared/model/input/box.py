"""Boxes of frequencies in TRIQS's conventions, and a request for a two-particle function on one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..structure import BlockStructure
from .checks import choice, whole_number

_SLOPES = {
    "ph": ((0, 1, 0), (1, 1, 0), (1, 0, 1), (0, 0, 1)),
    "pp": ((0, 1, 0), (1, 0, -1), (1, -1, 0), (0, 0, 1)),
    "fermionic": ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, -1, 1)),
}
"""ν₁ to ν₄ as combinations of the three axes."""


@dataclass(frozen=True)
class Box:
    """The frequencies of ⟨c†_i c_j c†_k c_l⟩: (ω, ν, ν′) for a kind of ``scattering``. Creators have e^(−iντ).

    The kinds are "ph", "pp", and "fermionic" with the axes (ν₁, ν₂, ν₃). If ν′ is ``summed`` over, its axis has the
    one value 0.
    """

    scattering: str
    n_bosonic: int
    n_fermionic: int
    summed: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        first = 2 * self.n_fermionic if self.scattering == "fermionic" else 2 * self.n_bosonic - 1
        return first, 2 * self.n_fermionic, 1 if self.summed else 2 * self.n_fermionic

    @property
    def slopes(self) -> Array:
        return np.array(_SLOPES[self.scattering])

    @property
    def axes(self) -> list[Array]:
        """In units of π/β."""
        return [np.arange(1 - size, size, 2) for size in self.shape]

    @property
    def tied(self) -> tuple[int, ...]:
        """The two operators that stand at the same time, as their ν′ is summed over."""
        return tuple(np.flatnonzero(self.slopes[:, 2]).tolist()) if self.summed else ()

    @property
    def reach(self) -> int:
        """The largest frequency of an operator, in units of π/β."""
        return int((np.abs(self.slopes) @ np.subtract(self.shape, 1)).max())

    def at(self, function: Array, operator: int) -> Array:
        """A function of the fermionic frequencies, as many negative as positive, at those of one operator.

        The result has the box's three axes first, with the length 1 where it is constant.
        """
        m = sum(slope * axis for slope, axis in zip(self.slopes[operator], np.ix_(*self.axes), strict=True) if slope)
        return function[(m + len(function) - 1) // 2]


@dataclass(frozen=True)
class Request:
    """The ``part`` "all", "connected" or "vertex" of a function, for these ``pairs`` of blocks (A, B)."""

    box: Box
    block_order: str
    pairs: tuple[tuple[str, str], ...]
    part: str = "all"

    def orbitals(self, structure: BlockStructure, pair: tuple[str, str]) -> list[Array]:
        """The spin-orbitals that each of the four indices runs over."""
        return [np.arange(structure.size)[structure.slices[pair["AB".index(block)]]] for block in self.block_order]

    def shape(self, structure: BlockStructure, pair: tuple[str, str]) -> tuple[int, ...]:
        return *self.box.shape, *map(len, self.orbitals(structure, pair))


def checked_request(
    structure: BlockStructure,
    channel: Any,
    n_bosonic: Any,
    n_fermionic: Any,
    block_order: Any,
    blocks: Any,
    part: Any = "all",
    *,
    summed: bool = False,
    prefix: str = "",
) -> Request:
    """Errors call the arguments by their names after the ``prefix``."""
    choice(channel, "channel", ("ph", "pp"))
    choice(block_order, f"{prefix}block_order", ("AABB", "ABBA"))
    choice(part, "part", ("all", "connected", "vertex"))
    sizes = whole_number(n_bosonic, f"{prefix}n_bosonic", 1), whole_number(n_fermionic, f"{prefix}n_fermionic", 1)
    return Request(Box(channel, *sizes, summed), block_order, _pairs(blocks, structure.names, f"{prefix}blocks"), part)


def _pairs(blocks: Any, names: tuple[str, ...], name: str) -> tuple[tuple[str, str], ...]:
    """In the order of the blocks. As in CTHYB, none at all stands for all."""
    every = [(a, b) for a in names for b in names]
    example = f"such as [{every[0]!r}]"
    try:
        given = [] if blocks is None else list(blocks)
    except TypeError:
        raise TypeError(f"{name} must be pairs of block names, {example}, not {type(blocks).__name__}.") from None
    for pair in given:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(f"{name} must be a list or set of pairs of block names, {example}, but holds {pair!r}.")
        if tuple(pair) not in every:
            raise ValueError(f"{name} holds {pair!r}, but the blocks are {list(names)}.")
    return tuple(pair for pair in every if not given or pair in map(tuple, given))
