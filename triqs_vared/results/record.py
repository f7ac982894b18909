"""All that a solve has found, as plain values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.arrays import Array
from ..model.bases import Bases
from ..model.cluster import Cluster
from ..model.diagrams import Diagrams
from ..model.folding import kept_modes
from ..model.functions.dyson import dyson
from ..model.functions.poles import Poles
from ..model.functions.spectrum import Spectrum
from ..model.model import Model, Sites
from ..model.operators import OperatorTensors
from ..model.pairs import Pairs
from ..model.parts import Piece, copies_of
from ..model.problem import ProblemData
from ..model.structure import BlockStructure
from .solution import ClusterDetail, Route, SampledDetail, SelectedDetail, Solution
from .state import VariationalState


@dataclass(frozen=True)
class Record:
    """What is known when a solve returns.

    ``residual`` is that of the pole model ``model``. ``finished`` is false if a limit cut the work short, or the
    tolerance was missed. ``density`` is that of G in the user's basis, where results give it in place of the
    variational state's. The ``parts`` keep their own variations. They may be those of a more symmetric problem: see
    `breaking`.
    """

    problem: ProblemData
    options: Mapping[str, Any]
    model: Model
    residual: float
    solution: Solution
    finished: bool
    parts: tuple[Part, ...] = ()
    density: Array | None = None

    @property
    def error_estimate(self) -> float:
        return self.solution.uncertainty.estimate

    @property
    def solved(self) -> list[Record]:
        """The records on which a method has worked: those of the parts, or else this one."""
        return [part.record for part in self.parts] or [self]

    @property
    def small_baths(self) -> tuple[Poles, ...]:
        """What `Result.cluster` shows of each channel."""
        detail = self.solution.detail
        if detail is None:
            return tuple(Poles.bare(bath.constant) for bath in self.model.baths)
        if isinstance(detail, SampledDetail):
            return detail.fitted_baths
        return detail.cluster.baths if isinstance(detail, ClusterDetail) else detail.open_orbitals

    @property
    def sites(self) -> Sites:
        return tuple(bath.n_levels for bath in self.small_baths)

    @property
    def n_bath(self) -> int:
        return max(own.model.n_bath(own.sites) for own in self.solved)

    @property
    def is_corrected(self) -> bool:
        return any(own.solution.is_corrected for own in self.solved)

    @property
    def is_general(self) -> bool:
        """Whether the method, the dynamics and the ansatz are the default ones."""
        options = self.options
        return (options["method"], options["dynamics"], options["ansatz"]) == ("variational", "auto", "general")

    @property
    def is_mean_field(self) -> bool:
        return self.solution.kind is Route.MEAN_FIELD

    @property
    def is_exact(self) -> bool:
        """Whether one cluster is the whole pole model."""
        return self.solution.kind is Route.EXACT and not self.parts

    @property
    def fitted_cluster(self) -> Cluster | None:
        """The cluster, if it stands for the whole bath by itself, unlike that of a variational search."""
        return None if self.solution.kind is Route.VARIATIONAL else self.solution.cluster

    @property
    def selected(self) -> list[SelectedDetail]:
        """The selected bases among the `solved` records."""
        return [own.solution.selected for own in self.solved if own.solution.selected is not None]

    @property
    def sampled(self) -> list[SampledDetail]:
        """The samples among the `solved` records."""
        return [own.solution.sampled for own in self.solved if own.solution.sampled is not None]

    def sigma(self) -> Array:
        """Σ(iω) on all spin-orbitals. Users count the one-body part of ``h_int`` to it, and the model to the level."""
        return self.solution.sigma + self.problem.interaction.one_body

    def green(self) -> Array:
        """(G0⁻¹ − Σ)⁻¹ on all spin-orbitals, with the input's own G0."""
        problem = self.problem
        return dyson(1j * problem.omega, problem.structure.join(problem.weiss), self.sigma())

    def free_energy(self, state: VariationalState) -> float:
        """The level of a hole leaves a constant, as ε c†c = ε − ε c c†."""
        h_int = self.problem.interaction
        levels = (self.model.symmetry.to_user([bath.constant for bath in self.model.baths]) - h_int.one_body).diagonal()
        return state.free_energy + float((h_int.constant - levels[list(self.problem.spinors.holes)].sum()).real)


@dataclass(frozen=True)
class Part:
    """A piece of a problem, and the record of the model that is left of it when idle orbitals are folded into Δ."""

    piece: Piece
    record: Record

    @property
    def interacts(self) -> bool:
        """If not, mean-field theory has solved the part exactly."""
        return not self.record.is_mean_field

    @property
    def kept(self) -> list[int]:
        """The number of orbitals that are not folded, in each channel."""
        return [bath.matrix_size for bath in self.record.model.baths]

    @property
    def modes(self) -> Array:
        """The record's orbitals among those of the piece."""
        return kept_modes(self.piece.model, self.kept)

    @property
    def orbitals(self) -> Array:
        """The same at the piece's first place, as columns in the user's basis."""
        return self.piece.orbitals[0][:, self.modes]

    @property
    def is_folded(self) -> bool:
        return self.record.model.n_spin_orbitals < self.piece.model.n_spin_orbitals

    def padded(self, matrices: Array) -> Array:
        """Matrices (..., n, n) on the record's orbitals, as matrices on those of the piece."""
        full = np.zeros((*matrices.shape[:-2], *(self.piece.model.n_spin_orbitals,) * 2), matrices.dtype)
        full[..., self.modes[:, None], self.modes] = matrices
        return full

    def spread(self, matrices: Array) -> Array:
        """The same at all places of the piece, in the user's basis."""
        return self.piece.spread(self.padded(matrices))

    def padded_pairs(self, tensor: Array | Pairs) -> Pairs:
        """The same as `padded` for a two-body tensor."""
        return Pairs.of(tensor).transformed(np.eye(self.piece.model.n_spin_orbitals)[:, self.modes])


def require_cluster(record: Record) -> None:
    """For correlation functions."""
    if record.is_mean_field:
        raise ValueError('Hartree-Fock results offer no correlation functions. Use method="variational" or "fit".')


def part_problem(whole: ProblemData, piece: Piece, model: Model) -> ProblemData:
    """The ``model`` that is solved for a piece, as a problem. Each copy is a block, named after the one it lies in."""
    homes = [whole.structure.home(piece.orbitals[0][:, copy]) for _, copy in copies_of(piece.model)]
    names = tuple(home if homes.count(home) == 1 else f"{home} #{k}" for k, home in enumerate(homes))
    baths = {name: model.baths[c] for name, (c, _) in zip(names, copies_of(model), strict=True)}
    return replace(
        whole,
        structure=BlockStructure(names, tuple(bath.matrix_size for bath in baths.values())),
        interaction=OperatorTensors(0.0, np.zeros((model.n_spin_orbitals,) * 2), model.pairs),
        weiss={name: bath(1j * whole.omega) for name, bath in baths.items()},
        levels={name: bath.constant for name, bath in baths.items()},
        poles=baths,
        continuum=None,
        nambu=None,
    )


@dataclass(frozen=True)
class LaterParts:
    """What is computed when first read, as far as it has been.

    ``start`` is an earlier state from which to search for ``state``. The spectra are the poles of G by channel: of the
    state's cluster, projected on the impurity, and of the cluster that gave Σ. ``parts`` has the same for each part.
    ``bases`` and ``diagrams`` save a later solve its work.
    """

    state: VariationalState | None = None
    start: VariationalState | None = None
    state_spectra: tuple[Spectrum, ...] | None = None
    cluster_spectra: tuple[Spectrum, ...] | None = None
    parts: tuple[LaterParts, ...] = ()
    bases: Bases | None = None
    diagrams: Diagrams | None = None

    def to_start_from(self) -> LaterParts:
        """Without the spectra, which a later solve has no use for."""
        parts = tuple(part.to_start_from() for part in self.parts)
        return LaterParts(self.state, self.start, parts=parts, bases=self.bases, diagrams=self.diagrams)

    def for_a_file(self) -> LaterParts:
        """Without what is large, and only saves time."""
        return replace(self, bases=None, diagrams=None, parts=tuple(part.for_a_file() for part in self.parts))
