"""The anomalous part of the input, and the spinors in which it conserves the particle number."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from ..accuracy import warn
from ..arrays import Array, largest
from ..operators import Factors, Terms, spell
from ..spinors import Spinors
from ..structure import BlockStructure
from .checks import finite_array

_ROUNDING = 1e-10
"""An element of a function this far below its largest is what an inversion leaves of zero."""
_SAME_SPINS = 1e-4
"""Functions of two spins that differ by this share leave the pairs singlets within the error of any solve."""

_Term = tuple[Factors, str]
"""A product of operators that the Hamiltonian has, and the argument that it comes from."""


def anomalous_part(
    given: Any, name: str, blocks: BlockStructure, normal: Mapping[str, Array], normal_name: str
) -> Array:
    """As matrices on all spin-orbitals. A pair of blocks whose reverse is missing is taken for a singlet."""
    full = np.zeros_like(blocks.join(normal))
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{name} must be a dict from a pair of block names to an array, not {type(given).__name__}.")
    given = given or {}
    for pair, data in given.items():
        if not (isinstance(pair, tuple) and len(pair) == 2 and set(pair) <= set(blocks.names)):
            raise ValueError(
                f"{name} has the key {pair!r}. Use pairs of the blocks {list(blocks.names)}, such as "
                f"{(blocks.names[0], blocks.names[-1])}."
            )
        (rows, columns), values = (blocks.slices[block] for block in pair), finite_array(data, f"{name}[{pair!r}]")
        values, shape = values[:, None, None] if values.ndim == 1 else values, full[:, rows, columns].shape
        if values.shape != shape:
            raise ValueError(f"{name}[{pair!r}] has shape {values.shape}. Pass {shape}, on the mesh of {normal_name}.")
        full[:, rows, columns] = values
        if pair[::-1] not in given and values.any():
            first, second = (normal[block] for block in pair)
            if first.shape != second.shape or largest(first - second) > _SAME_SPINS * largest(first):
                raise ValueError(
                    f"{name} lacks {pair[::-1]}. That follows from {pair} only for singlets, but {normal_name} differs "
                    "between the two blocks, as in a magnetic field. Pass both orders, or make the blocks equal."
                )
            full[:, columns, rows] = -values
    sizes = np.abs(full).max(axis=0)
    for i, j in np.argwhere((sizes > _ROUNDING * max(map(largest, normal.values()))) & (sizes.T == 0)):
        raise ValueError(
            f"{name} pairs {blocks.labels[i]} with {blocks.labels[j]}, but is zero in the reverse order. "
            "Fill both: for a singlet they differ by their sign."
        )
    _warn_of_equal_signs(full, name)
    return full


def _warn_of_equal_signs(full: Array, name: str) -> None:
    """Such a bath exists, and the fit finds one near the input. But as a rule a singlet's sign was forgotten."""
    first, reverse = np.triu(full, 1), np.triu(full.swapaxes(1, 2), 1)
    if largest(first - reverse) < _SAME_SPINS * largest(first):
        warn(
            f"{name} is the same in both orders of each pair, which means pairing that is odd in frequency. For a "
            "singlet the two orders have opposite signs: change the sign of one."
        )


def spinors_for(
    blocks: BlockStructure,
    h_int: Terms,
    normal: Mapping[str, Array],
    normal_name: str,
    anomalous: Array | None = None,
    anomalous_name: str = "",
) -> Spinors:
    """Those with few and late holes, which are the spins down if these come second."""
    floor = _ROUNDING * max(map(largest, normal.values()))
    terms = [(factors, "h_int") for factors in h_int]
    terms += () if anomalous is None else _elements(anomalous, floor, anomalous_name, is_pair=True)
    if not any(_gain(factors) for factors, _ in terms):
        return Spinors(blocks)
    terms += _elements(blocks.join(normal), floor, normal_name, is_pair=False)
    terms.sort(key=lambda term: not _gain(term[0]))
    transfers = np.zeros((len(terms), blocks.size))
    for row, (factors, _) in zip(transfers, terms, strict=True):
        np.add.at(row, [mode for _, mode in factors], [1 if creates else -1 for creates, _ in factors])
    if (holes := _holes(transfers)) is not None:
        return Spinors(blocks, holes)
    factors, name = terms[bisect_left(range(len(terms)), True, key=lambda k: _holes(transfers[: k + 1]) is None)]
    raise ValueError(
        "Pairing changes the particle number, so it needs a conserved S_z: each pair must join opposite spins, and no "
        f"term may flip a spin. The term {spell(factors, blocks)} of {name} breaks that. If it is a magnetic field, "
        "take the spin's axis along it. Spin-orbit coupling that flips spins cannot be combined with pairing."
    )


def _elements(function: Array, floor: float, name: str, *, is_pair: bool) -> Iterator[_Term]:
    for i, j in np.argwhere(np.abs(function).max(axis=0) > floor).tolist():
        yield ((True, i), (is_pair, j)), name


def _gain(factors: Factors) -> int:
    return sum(1 if creates else -1 for creates, _ in factors)


def _holes(transfers: Array) -> tuple[int, ...] | None:
    """The modes whose sign must turn, so that each row adds up to zero; None if there are no such modes."""
    rows, n = np.unique(transfers, axis=0), transfers.shape[1]
    half = rows.sum(axis=1) / 2
    found = milp(
        np.arange(n, 0, -1), constraints=LinearConstraint(rows, half, half), integrality=1, bounds=Bounds(0, 1)
    )
    return tuple(np.flatnonzero(found.x > 0.5).tolist()) if found.success else None
