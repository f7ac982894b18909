"""Which problems are solved in place of the one that was asked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..model.folding import folded, sorted_by_action
from ..model.model import Model, Sites
from ..model.parts import Piece, are_equal, copies_of, independent_sets, piece_of, without_copies
from ..model.structure import BlockStructure
from .block_sites import sites_of_copies
from .options import Options
from .plan import quick_sites
from .truncated_run import wants_truncation


@dataclass(frozen=True)
class Share:
    """``model`` is what is solved for ``piece``, with the sites ``wanted`` if the user has asked for any.

    A share that ``is_free`` has no interaction, and needs no cluster.
    """

    piece: Piece
    model: Model
    wanted: Sites | None = None
    is_free: bool = False

    @property
    def is_whole(self) -> bool:
        return not self.is_free and self.model.n_spin_orbitals == self.piece.orbitals.shape[1]


def divide(model: Model, structure: BlockStructure, options: Options) -> list[Share]:
    """The shares, small ones first. If there is nothing to gain, the only one has the model in its own basis."""
    whole = Share(Piece(model, model.symmetry.basis[None]), model)
    if options.is_mean_field:
        return [whole]
    shares, free = ([whole], []) if options.charges(model.n_spin_orbitals) is not None else _independent(model, options)
    if shares and shares[0].is_whole:
        shares = [whole]
    if isinstance(options.n_bath, Mapping):
        counts = sites_of_copies(options.n_bath, structure, [s.piece for s in shares], [s.model for s in shares])
        shares = [_with_sites(share, sites) for share, sites in zip(shares, counts, strict=True)]
    elif options.n_bath is not None:
        shares = [replace(share, wanted=share.model.sites(options.n_bath)) for share in shares]
    return free + sorted(_distinct(shares), key=lambda share: share.model.n_spin_orbitals)


def _independent(model: Model, options: Options) -> tuple[list[Share], list[Share]]:
    """The shares that need a cluster, and the one that does not, if there is one.

    The paper's methods keep every orbital in the cluster. A number of sites per orbital promises sites to the orbitals
    that hybridize with interacting ones too, so those are not folded. Nor does a truncated basis fold any.
    """
    sets, free = independent_sets(model)
    if options.uses_paper_ansatz and free:
        sets, free = [*sets, free], []
    shares = []
    for piece in (piece_of(model, numbers) for numbers in sets):
        is_small = not options.excitations and piece.model.holds_whole_bath(quick_sites(piece.model))
        truncates = wants_truncation(piece.model, options) and not is_small
        if options.uses_paper_ansatz or isinstance(options.n_bath, int) or truncates:
            shares.append(Share(piece, piece.model))
        else:
            turned, kept = sorted_by_action(piece)
            shares.append(Share(turned, folded(turned.model, kept)))
    idle = [piece_of(model, free)] if free else []
    return shares, [Share(piece, piece.model, is_free=True) for piece in idle]


def _with_sites(share: Share, by_copy: list[int]) -> Share:
    by_channel = {c: count for (c, _), count in zip(copies_of(share.model), by_copy, strict=True)}
    if [by_channel[c] for c, _ in copies_of(share.model)] == by_copy:
        return replace(share, wanted=tuple(by_channel.values()))
    piece = replace(share.piece, model=without_copies(share.piece.model))
    return Share(piece, without_copies(share.model), tuple(by_copy))


def _distinct(shares: list[Share]) -> list[Share]:
    found: list[Share] = []
    for share in shares:
        for k, other in enumerate(found):
            if other.wanted == share.wanted and are_equal(other.piece.model, share.piece.model):
                places = np.concatenate([other.piece.orbitals, share.piece.orbitals])
                found[k] = replace(other, piece=replace(other.piece, orbitals=places))
                break
        else:
            found.append(share)
    return found
