"""What was found for the parts of a problem, as quantities of the whole.

The joined model has the channels of the parts one after another, each with its copies at all places of its part.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..model.arrays import Array, dagger, largest
from ..model.cluster import Cluster
from ..model.functions.dyson import dyson
from ..model.functions.poles import Poles
from ..model.model import Model
from ..model.pairs import STRAY, Pairs
from ..model.problem import ProblemData
from ..model.symmetry.channels import Symmetry
from .density import green_density
from .record import Part, Record
from .solution import Route, Solution
from .state import VariationalState
from .uncertainty import Uncertainty


def joined_record(
    problem: ProblemData, options: Mapping[str, Any], model: Model, residual: float, parts: Sequence[Part]
) -> Record:
    solutions = [part.record.solution for part in parts]
    sigma = _total(parts, [part.padded(own.sigma) for part, own in zip(parts, solutions, strict=True)])
    green = dyson(1j * problem.omega, model.weiss(1j * problem.omega), sigma)
    estimate = max(part.record.error_estimate * amplification(part) for part in parts)
    solution = Solution(
        kind=next((own.kind for own in solutions if own.kind not in (Route.EXACT, Route.MEAN_FIELD)), Route.EXACT),
        sigma=sigma,
        moments=_total(parts, [part.padded(own.moments) for part, own in zip(parts, solutions, strict=True)]),
        density=_total(parts, [_with_folded(part, own.density) for part, own in zip(parts, solutions, strict=True)]),
        uncertainty=Uncertainty((), estimate, largest(green)),
    )
    record = Record(problem, options, model, residual, solution, all(p.record.finished for p in parts), tuple(parts))
    if all(part.record.density is None for part in parts):
        return record
    own = (part.record.solution.density if part.record.density is None else part.record.density for part in parts)
    return replace(record, density=_total(parts, [_with_folded(*pair) for pair in zip(parts, own, strict=True)]))


def amplification(part: Part) -> float:
    """How much more an error of Σ shows in the G of all the part's orbitals than in that of the interacting ones."""
    if not part.is_folded:
        return 1.0
    z, modes = 1j * part.record.problem.omega, part.modes
    green = dyson(z, part.piece.model.weiss(z), part.padded(part.record.solution.sigma))
    columns, rows, own = (
        np.linalg.norm(g, 2, axis=(1, 2)) for g in (green[:, :, modes], green[:, modes], green[:, modes][:, :, modes])
    )
    return largest(columns * rows) / largest(own) ** 2


def cluster_baths(record: Record) -> tuple[Symmetry, tuple[Poles, ...]]:
    """`Record.small_baths` of the whole, and the channels that they belong to."""
    if not record.parts:
        return record.model.symmetry, record.small_baths
    baths = (bath for part in record.parts for bath in _padded_baths(part, part.record.small_baths))
    return _joined_symmetry(record.parts), tuple(baths)


def acts_on_folded(record: Record, pairs: Pairs) -> bool:
    """Whether a two-body tensor in the user's basis has an index on an orbital that was folded into Δ."""
    folded = [u for part in record.parts if part.is_folded for u in np.delete(part.piece.orbitals, part.modes, axis=2)]
    actions = (side.action() for side in (pairs, pairs.adjoint()) if folded)
    return any(largest(dagger(np.hstack(folded)) @ action) > STRAY * pairs.largest() for action in actions)


def joined_state(parts: Sequence[Part], states: Sequence[VariationalState]) -> VariationalState:
    """The product of ``states``, which belong to the models of the pieces.

    Its cluster has the orbitals without interaction as bare levels, with no weight on any orbital.
    """
    symmetry, pairs = _joined_symmetry(parts), list(zip(parts, states, strict=True))

    def total(name: str) -> float:
        return sum(len(part.piece.orbitals) * getattr(state, name) for part, state in pairs)

    def spread(tensors: Iterable[Pairs]) -> Pairs:
        return reduce(add, (part.piece.spread_pairs(tensor) for part, tensor in zip(parts, tensors, strict=True)))

    def adapted(tensors: Iterable[Pairs]) -> Pairs:
        return spread(tensors).transformed(dagger(symmetry.basis)).tidy()

    first, density = parts[0].piece.model, _total(parts, [state.density for state in states])
    baths = tuple(bath for part in parts for bath in part.piece.model.baths)
    small = tuple(
        bath
        for part, state in pairs
        for bath in _padded_baths(part, state.cluster.baths if state.cluster else part.record.small_baths)
    )
    interactions = [p.padded_pairs(s.cluster.two_body) if s.cluster else p.piece.model.pairs for p, s in pairs]
    return VariationalState(
        model=Model(
            first.beta, first.mesh_beta, symmetry, baths, adapted(p.piece.model.pairs for p in parts), (), None
        ),
        free_energy=total("free_energy"),
        entropy=total("entropy"),
        density=density,
        cumulant=spread(state.cumulant for state in states),
        bath_occupation=total("bath_occupation"),
        hybridization_energy=total("hybridization_energy"),
        cluster=Cluster(small, adapted(interactions)),
        orbitals=tuple(q for part, state in pairs for q in _padded_orbitals(part, state)),
        rests=tuple(rest for state in states for rest in state.rests),
        rest_density=symmetry.to_adapted(_total(parts, [state.rest_density for state in states])),
        converged=all(state.converged for state in states),
        solutions=sum(state.solutions for state in states),
    )


def _total(parts: Sequence[Part], matrices: Sequence[Array]) -> Array:
    return np.asarray(sum(part.piece.spread(matrix) for part, matrix in zip(parts, matrices, strict=True)))


def _with_folded(part: Part, own: Array) -> Array:
    """A density of the record's orbitals, completed by that of G on the folded ones."""
    if not part.is_folded:
        return own
    found, omega = part.record.solution, part.record.problem.omega
    density = green_density(part.piece.model, omega, part.padded(found.sigma), part.padded(found.moments))[0]
    return density + part.padded(own - density[np.ix_(part.modes, part.modes)])


def _joined_symmetry(parts: Sequence[Part]) -> Symmetry:
    channels, start = [], 0
    for part in parts:
        places, _, size = part.piece.orbitals.shape
        for channel in part.piece.model.symmetry.channels:
            channels.append(np.vstack([start + size * place + channel for place in range(places)]))
        start += places * size
    return Symmetry(np.hstack([u for part in parts for u in part.piece.orbitals]), tuple(channels))


def _padded_baths(part: Part, baths: Sequence[Poles]) -> list[Poles]:
    """A cluster's baths, with the orbitals that it lacks as bare levels."""
    padded = []
    for small, whole in zip(baths, part.piece.model.baths, strict=True):
        kept, extra = small.matrix_size, whole.matrix_size - small.matrix_size
        level = np.pad(small.constant, (0, extra)) + np.pad(whole.constant[kept:, kept:], (kept, 0))
        padded.append(Poles(level, small.energies, np.pad(small.couplings, ((0, extra), (0, 0)))))
    return padded


def _padded_orbitals(part: Part, state: VariationalState) -> list[Array]:
    sizes = [bath.matrix_size for bath in part.piece.model.baths]
    kept = part.kept if part.interacts else [0] * len(sizes)
    return [np.insert(q, [k] * (d - k), 0, axis=1) for q, k, d in zip(state.orbitals, kept, sizes, strict=True)]
