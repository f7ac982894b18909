"""Correlation functions of a result that was solved in parts.

Parts fluctuate independently, so their connected correlations add up. Only what a single term of an operator joins has
to be solved together.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from threadpoolctl import threadpool_limits

from ..model.accuracy import warn
from ..model.arrays import Array, dagger, largest, real_if_exact
from ..model.folding import folded, kept_modes, sorted_by_action
from ..model.model import Model, Sites
from ..model.operators import OperatorTensors, transform_pairs
from ..model.parts import Piece, copies_of, stacked, tidy
from ..model.problem import ImpurityProblem
from ..response.cluster import cluster_correlation
from ..response.free import free_correlation
from ..results.correlation import Correlation, independent_sum
from ..results.record import Part, Record, part_problem
from .deferred import Deferred
from .machine import default_threads, is_first_rank
from .options import Options
from .parallel import Team
from .task import Task

_STRAY = 1e-11
"""What a rotation leaves of a coefficient that should vanish, over the operator's largest."""
_JOINT_MODES, _MODES_WITH_ONE_SITE = 18, 20
"""The spin-orbitals of a cluster that is made for one correlation function and takes seconds; or else has no bath."""
_MOST_SITES = 7
"""Per orbital. More gain nothing that a cluster's other errors would let show."""

_Unit = tuple[Part, Deferred, Piece]
"""A part at one of its places, or one copy of the part without interaction."""


def joined_correlation(
    record: Record, parts: Sequence[tuple[Part, Deferred]], first: OperatorTensors, second: OperatorTensors
) -> Correlation:
    units = [(part, source, piece) for part, source in parts for piece in _pieces(part)]
    basis = np.hstack([piece.orbitals[0] for *_, piece in units])
    owner = np.repeat(np.arange(len(units)), [piece.model.n_orbitals for *_, piece in units])
    operators = [_cleaned(operator.rotated(basis)) for operator in (first, second)]
    linked = np.zeros((len(owner),) * 2, bool)
    for operator in operators:
        acts = operator.two_body != 0
        linked |= (operator.one_body != 0) | acts.any(axis=(2, 3)) | acts.any(axis=(1, 3))
    labels = connected_components(linked | (owner[:, None] == owner), directed=False)[1]
    terms = []
    for label in np.unique(labels[linked.any(axis=0) | linked.any(axis=1)]):
        modes = np.flatnonzero(labels == label)
        a, b = (_restricted(operator, modes) for operator in operators)
        terms.append(_of_group(record, [units[k] for k in np.unique(owner[modes])], a, b))
    return independent_sum(record.problem.beta, terms, first.constant, second.constant)


def _pieces(part: Part) -> list[Piece]:
    model, orbitals = part.piece.model, part.piece.orbitals
    if part.interacts:
        return [Piece(model, u[None]) for u in orbitals]
    return [
        Piece(stacked(model, [model.baths[c]], [1], np.zeros((len(copy),) * 4)), orbitals[:, :, copy])
        for c, copy in copies_of(model)
    ]


def _of_group(record: Record, units: Sequence[_Unit], a: OperatorTensors, b: OperatorTensors) -> Correlation:
    """For operators on the orbitals of these units."""
    part, source, _ = units[0]
    if len(units) == 1 and part.interacts and not any(_acts_outside(operator, part.modes) for operator in (a, b)):
        return source.correlation(_restricted(a, part.modes), _restricted(b, part.modes))
    piece = _together([piece for *_, piece in units])
    if not (piece.model.two_body.any() or a.two_body.any() or b.two_body.any()):
        return free_correlation(piece.model, a.one_body, b.one_body)
    actions = [t for o in (a, b) for t in (o.one_body, dagger(o.one_body), o.two_body, o.two_body.T.conj())]
    turned, kept = sorted_by_action(piece, actions)
    model, modes = folded(turned.model, kept), kept_modes(turned.model, kept)
    rotation = dagger(piece.orbitals[0]) @ turned.orbitals[0]
    a, b = (_restricted(_cleaned(operator.rotated(rotation)), modes) for operator in (a, b))
    options = replace(Options(**record.options), engine="native")
    task = Task(ImpurityProblem(part_problem(record.problem, turned, model)), model, record.residual, options)
    with threadpool_limits(1):
        solver = task.solver(Team(options.threads or default_threads(), speaks=is_first_rank()))
        return cluster_correlation(solver, task.fitted_cluster(_affordable(model, record.n_bath)), a, b)


def _together(pieces: Sequence[Piece]) -> Piece:
    orbitals = np.concatenate([piece.orbitals for piece in pieces], axis=2)
    two_body = sum(transform_pairs(p.model.two_body, dagger(orbitals[0]) @ p.orbitals[0]) for p in pieces)
    baths = [bath for piece in pieces for bath in piece.model.baths]
    copies = [count for piece in pieces for count in piece.model.symmetry.copies]
    return Piece(stacked(pieces[0].model, baths, copies, tidy(np.asarray(two_body))), orbitals)


def _affordable(model: Model, own: int) -> Sites:
    """As many sites in each copy as are quick, with a warning if the result's ``own`` number per orbital is higher."""
    sites = model.sites(0)
    for count in range(1, _JOINT_MODES):
        more = tuple(min(count, most) for most in model.sites(_MOST_SITES))
        if model.n_modes(more) <= (_MODES_WITH_ONE_SITE if count == 1 else _JOINT_MODES):
            sites = more
    if any(have < want for have, want in zip(sites, model.sites(min(max(own, 1), _MOST_SITES)), strict=True)):
        warn(
            f"A and B need {model.n_orbitals} spin-orbitals in one cluster, which were solved apart or have no "
            f"interaction. That leaves room for only {model.n_modes(sites) - model.n_orbitals} bath levels in all. "
            "For more, let the operators act on fewer orbitals."
        )
    return sites


def _cleaned(operator: OperatorTensors) -> OperatorTensors:
    one_body = operator.one_body
    one_body = real_if_exact(np.where(np.abs(one_body) > _STRAY * largest(one_body), one_body, 0))
    return OperatorTensors(0.0, one_body, tidy(operator.two_body))


def _restricted(operator: OperatorTensors, modes: Array) -> OperatorTensors:
    return OperatorTensors(0.0, operator.one_body[np.ix_(modes, modes)], operator.two_body[np.ix_(*[modes] * 4)])


def _acts_outside(operator: OperatorTensors, modes: Array) -> bool:
    inside = _restricted(operator, modes)
    pairs = ((inside.one_body, operator.one_body), (inside.two_body, operator.two_body))
    return any(np.count_nonzero(some) < np.count_nonzero(every) for some, every in pairs)
