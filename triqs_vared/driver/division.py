"""Which problems are solved in place of the one that was asked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..methods.cluster.planning.step import quick_sites
from ..model.folding import folded, sorted_by_action
from ..model.model import Model, Sites
from ..model.parts import Piece, are_equal, copies_of, independent_sets, piece_of, without_copies
from ..model.structure import BlockStructure
from ..model.symmetry.discrete import LARGEST_SHELL
from .block_sites import sites_of_copies
from .options import Options


@dataclass(frozen=True)
class Subproblem:
    """``model`` is what is solved for ``piece``, with the sites ``wanted`` if the user has asked for any.

    A subproblem that ``is_free`` has no interaction, and needs no cluster.
    """

    piece: Piece
    model: Model
    wanted: Sites | None = None
    is_free: bool = False

    @property
    def is_whole(self) -> bool:
        return not self.is_free and self.model.n_spin_orbitals == self.piece.orbitals.shape[1]


def divide(model: Model, structure: BlockStructure, options: Options) -> list[Subproblem]:
    """The subproblems, small ones first. If there is nothing to gain, the only one has the model in its own basis."""
    whole = Subproblem(Piece(model, model.symmetry.basis[None]), model)
    if options.is_mean_field:
        return [whole]
    subproblems, free = (
        ([whole], []) if options.charges(model.n_spin_orbitals) is not None else _independent(model, options)
    )
    if subproblems and subproblems[0].is_whole:
        subproblems = [whole]
    if isinstance(options.n_bath, Mapping):
        counts = sites_of_copies(
            options.n_bath, structure, [s.piece for s in subproblems], [s.model for s in subproblems]
        )
        subproblems = [_with_sites(subproblem, sites) for subproblem, sites in zip(subproblems, counts, strict=True)]
    elif options.n_bath is not None:
        subproblems = [replace(subproblem, wanted=subproblem.model.sites(options.n_bath)) for subproblem in subproblems]
    return free + sorted(_distinct(subproblems), key=lambda subproblem: subproblem.model.n_spin_orbitals)


def interacting_sizes(model: Model, options: Options) -> list[int]:
    """The spin-orbitals of each model that needs a Fock space."""
    return [subproblem.model.n_spin_orbitals for subproblem in _independent(model, options)[0]]


def _independent(model: Model, options: Options) -> tuple[list[Subproblem], list[Subproblem]]:
    """The subproblems that need a cluster, and the one that does not, if there is one.

    The paper's methods keep every orbital in the cluster. A number of sites per orbital promises sites to the orbitals
    that hybridize with interacting ones too, so those are not folded. Nor does a selected basis fold any, unless
    there are too many for it.
    """
    sets, free = independent_sets(model)
    if options.uses_paper_ansatz and free:
        sets, free = [*sets, free], []
    subproblems = []
    for piece in (piece_of(model, numbers) for numbers in sets):
        by_default = options.may_select(piece.model) and model.is_cold and piece.model.n_spin_orbitals <= LARGEST_SHELL
        truncates = options.excitations or (by_default and not piece.model.holds_whole_bath(quick_sites(piece.model)))
        if options.uses_paper_ansatz or isinstance(options.n_bath, int) or truncates:
            subproblems.append(Subproblem(piece, piece.model))
        else:
            turned, kept = sorted_by_action(piece)
            subproblems.append(Subproblem(turned, folded(turned.model, kept)))
    idle = [piece_of(model, free)] if free else []
    return subproblems, [Subproblem(piece, piece.model, is_free=True) for piece in idle]


def _with_sites(subproblem: Subproblem, by_copy: list[int]) -> Subproblem:
    by_channel = {c: count for (c, _), count in zip(copies_of(subproblem.model), by_copy, strict=True)}
    if [by_channel[c] for c, _ in copies_of(subproblem.model)] == by_copy:
        return replace(subproblem, wanted=tuple(by_channel.values()))
    piece = replace(subproblem.piece, model=without_copies(subproblem.piece.model))
    return Subproblem(piece, without_copies(subproblem.model), tuple(by_copy))


def _distinct(subproblems: list[Subproblem]) -> list[Subproblem]:
    found: list[Subproblem] = []
    for subproblem in subproblems:
        for k, other in enumerate(found):
            if other.wanted == subproblem.wanted and are_equal(other.piece.model, subproblem.piece.model):
                places = np.concatenate([other.piece.orbitals, subproblem.piece.orbitals])
                found[k] = replace(other, piece=replace(other.piece, orbitals=places))
                break
        else:
            found.append(subproblem)
    return found
