"""Correlation functions of a result that was solved in parts.

Parts fluctuate independently, so their connected correlations add up. Only what a single term of an operator joins has
to be solved together.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..methods.free_correlation import free_correlation
from ..methods.response import ResponseTask
from ..model.arrays import Array, dagger
from ..model.folding import folded, kept_modes, sorted_by_action
from ..model.operators import OperatorTensors
from ..model.pairs import Pairs
from ..model.parts import Piece, copies_of, stacked
from ..results.correlation import Correlation, independent_sum
from ..results.record import Part, Record
from .response import refined_correlation

_Unit = tuple[Part, Piece]
"""A part at one of its places, or one copy of the part without interaction."""


def joined_correlation(
    record: Record, first: OperatorTensors, second: OperatorTensors, n_bath: int | None
) -> Correlation:
    units = [(part, piece) for part in record.parts for piece in _pieces(part)]
    basis = np.hstack([piece.orbitals[0] for _, piece in units])
    owner = np.repeat(np.arange(len(units)), [piece.model.n_spin_orbitals for _, piece in units])
    operators = [operator.rotated(basis).tidy() for operator in (first, second)]
    linked = np.zeros((len(owner),) * 2, bool)
    for indices in (own for operator in operators for own in operator.term_modes()):
        linked[indices[:, :1], indices] = True
    labels = connected_components(linked | (owner[:, None] == owner), directed=False)[1]
    terms = []
    for label in np.unique(labels[linked.any(axis=0) | linked.any(axis=1)]):
        modes = np.flatnonzero(labels == label)
        a, b = (operator.on(modes) for operator in operators)
        terms.append(_of_group(record, [units[k] for k in np.unique(owner[modes])], a, b, n_bath))
    return independent_sum(record.problem.beta, terms, first.constant, second.constant)


def _pieces(part: Part) -> list[Piece]:
    model, orbitals = part.piece.model, part.piece.orbitals
    if part.interacts:
        return [Piece(model, u[None]) for u in orbitals]
    return [
        Piece(stacked(model, [model.baths[c]], [1], Pairs.from_elements(len(copy))), orbitals[:, :, copy])
        for c, copy in copies_of(model)
    ]


def _of_group(
    record: Record, units: Sequence[_Unit], a: OperatorTensors, b: OperatorTensors, n_bath: int | None
) -> Correlation:
    """For operators on the orbitals of these units."""
    part = units[0][0]
    if len(units) == 1 and part.interacts and not any(_acts_outside(operator, part.modes) for operator in (a, b)):
        return refined_correlation(ResponseTask.of(part.record, n_bath), a.on(part.modes), b.on(part.modes))
    piece, tensors = _together([piece for _, piece in units]), a.tensors + b.tensors
    if not any(tensor.ndim == 4 and tensor.any() for tensor in (piece.model.two_body, *tensors)):
        return free_correlation(piece.model, a, b)
    turned, kept = sorted_by_action(piece, [side for tensor in tensors for side in (tensor, tensor.T.conj())])
    model, modes = folded(turned.model, kept), kept_modes(turned.model, kept)
    rotation = dagger(piece.orbitals[0]) @ turned.orbitals[0]
    a, b = (operator.rotated(rotation).tidy().on(modes) for operator in (a, b))
    return refined_correlation(ResponseTask.on_piece(record, turned, model, modes, n_bath), a, b)


def _together(pieces: Sequence[Piece]) -> Piece:
    orbitals = np.concatenate([piece.orbitals for piece in pieces], axis=2)
    pairs = reduce(add, (p.model.pairs.transformed(dagger(orbitals[0]) @ p.orbitals[0]) for p in pieces))
    baths = [bath for piece in pieces for bath in piece.model.baths]
    copies = [count for piece in pieces for count in piece.model.symmetry.copies]
    return Piece(stacked(pieces[0].model, baths, copies, pairs.tidy()), orbitals)


def _acts_outside(operator: OperatorTensors, modes: Array) -> bool:
    return not all(np.isin(indices, modes).all() for indices in operator.term_modes())
