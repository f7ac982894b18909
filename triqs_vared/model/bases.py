"""The determinants that a solve has selected. The next iteration of a loop may keep them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from .arrays import Array


class Truncation(NamedTuple):
    """The error of a list of determinants: the Epstein-Nesbet energy E₂ of its lowest state, and the ``leak``, which is
    the norm of Hψ outside the list. Nothing within the list needs to be more accurate than these.
    """

    second_order: float
    leak: float


class SectorBasis(NamedTuple):
    """``determinants`` in the natural orbitals of each copy, whose ``columns`` have these ``occupations``.

    Each state was granted a ``share`` of that many.
    """

    columns: tuple[Array, ...]
    occupations: tuple[Array, ...]
    determinants: Array
    share: float
    truncation: Truncation


class SectorBases(NamedTuple):
    """Those of a sector that stands for that many ``images``. The ``coarse`` one measures the error."""

    fine: SectorBasis
    coarse: SectorBasis
    images: int


class Transition(NamedTuple):
    """An electron is added to a ``copy`` or taken from it, in a ``state`` of the sector at this ``place``."""

    is_coarse: bool
    place: int
    state: int
    copy: int
    creates: bool


@dataclass(frozen=True)
class Bases:
    """Of the ``sectors``, and of the ``transitions`` out of their states, for a step of this ``size``.

    When they were selected, the ensemble had this ``second_order`` term, and the impurity's determinants
    these ``energies``.
    """

    size: tuple[int, int, int]
    sectors: tuple[SectorBases, ...]
    transitions: Mapping[Transition, Array]
    second_order: float
    energies: Array
