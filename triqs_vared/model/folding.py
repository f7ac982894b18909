"""Orbitals without interaction are levels of the bath like any other, so they can be folded into Δ exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from .arrays import Array, dagger, hermitian, largest
from .functions.poles import Poles
from .model import Model
from .parts import Piece, stacked, with_particle_hole

_NO_ACTION = 1e-10
"""A tensor acts on a direction in orbital space only if by more than this share of the most: less is rounding."""
_UNCOUPLED = 1e-8
"""A folded level with a coupling this far below the largest has a residue, its square, that is lost in rounding."""


def sorted_by_action(piece: Piece, operators: Sequence[Array] = ()) -> tuple[Piece, tuple[int, ...]]:
    """The piece with those orbitals first in each copy on which the interaction acts, and their number by channel.

    Orbitals on the first axis of the tensors ``operators`` count as interacting too.
    """
    model = piece.model
    tensors = [t.reshape(len(t), -1) / largest(t) for t in (model.pairs.action(), *operators) if t.any()]
    rotations, kept = [], []
    for channel, bath in zip(model.symmetry.channels, model.baths, strict=True):
        action = np.hstack([tensor[copy] for tensor in tensors for copy in channel])
        if not np.iscomplexobj(bath.couplings):
            action = np.hstack([action.real, action.imag])
        axes, values, _ = np.linalg.svd(action, full_matrices=action.shape[1] < len(action))
        count = int(np.count_nonzero(values > _NO_ACTION * values[0]))
        sides = [_nearest_orbitals(axes[:, :count]), axes[:, count:]]
        rotations.append(np.eye(len(axes)) if count == len(axes) else np.hstack(sides))
        kept.append(count)
    if kept == [bath.matrix_size for bath in model.baths]:
        return piece, tuple(kept)
    rotation = model.symmetry.join(rotations)
    baths = [
        Poles(hermitian(dagger(u) @ bath.constant @ u), bath.energies, dagger(u) @ bath.couplings)
        for u, bath in zip(rotations, model.baths, strict=True)
    ]
    turned = stacked(model, baths, model.symmetry.copies, model.pairs.transformed(dagger(rotation)).tidy())
    turned = turned if model.particle_hole is None else with_particle_hole(turned)
    return Piece(turned, piece.orbitals @ rotation), tuple(kept)


def kept_modes(model: Model, kept: Sequence[int]) -> Array:
    """The first ``kept[c]`` orbitals of each copy of each channel."""
    return np.concatenate([c[:, :count].ravel() for c, count in zip(model.symmetry.channels, kept, strict=True)])


def folded(model: Model, kept: Sequence[int]) -> Model:
    """The model of the `kept_modes` of a piece, with all its other orbitals in the bath."""
    modes = kept_modes(model, kept)
    if len(modes) == model.n_spin_orbitals:
        return model
    baths = [folded_bath(bath, count)[0] for bath, count in zip(model.baths, kept, strict=True)]
    small = stacked(model, baths, model.symmetry.copies, model.pairs.on(modes))
    return replace(
        small, particle_hole=None if model.particle_hole is None else model.particle_hole[np.ix_(modes, modes)]
    )


def folded_bath(bath: Poles, kept: int) -> tuple[Poles, Array]:
    """The bath of the first orbitals, and these and its levels as columns over the orbitals and levels of ``bath``."""
    h = bath.hamiltonian()
    if kept == bath.matrix_size:
        return bath, np.eye(len(h))
    energies, levels = np.linalg.eigh(h[kept:, kept:])
    couplings = h[:kept, kept:] @ levels
    coupled = np.linalg.norm(couplings, axis=0) > _UNCOUPLED * largest(couplings)
    level, levels, couplings = h[:kept, :kept], levels[:, coupled], couplings[:, coupled]
    if kept == 1:  # the bath of a single orbital is real
        level, levels, couplings = level.real, levels * (np.abs(couplings) / couplings), np.abs(couplings)
    return Poles(level, energies[coupled], couplings), block_diag(np.eye(kept), levels)


def _nearest_orbitals(space: Array) -> Array:
    """The basis of a space that is nearest to the given orbitals, in which an interaction has the fewest terms."""
    position = dagger(space) @ (np.sqrt(np.arange(1.0, len(space) + 1))[:, None] * space)
    space = space @ np.linalg.eigh(position)[1]
    lead = space[np.abs(space).argmax(axis=0), np.arange(space.shape[1])]
    return space * (np.abs(lead) / lead)


def active_model(piece: Piece, operators: Sequence[Array] = ()) -> Piece:
    """With all orbitals in the bath on which neither the interaction nor the ``operators`` act."""
    turned, kept = sorted_by_action(piece, operators)
    return Piece(folded(turned.model, kept), turned.orbitals[:, :, kept_modes(turned.model, kept)])
