"""The symmetry that a problem would have but for a weak field, hopping or distortion.

Small elements are dropped in the user's basis first, so that its quantum numbers come back. What is left is split and
averaged as in `channels`, but within a margin. The interaction is never changed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, dagger, hermitian, imaginary, largest, polar
from ..functions.poles import Poles
from ..operators import mean_field, transform_pairs
from ..pairs import Pairs, tidy
from .channels import TOLERANCE, Symmetry, find_symmetry, fingerprints, intertwiners, part_in_span
from .spin import find_spin

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_GENERATORS = 6
"""The principal matrices that stand for all frequencies. A bath is smooth, so the next ones are negligible."""
_SPLITTING_PER_ELEMENT = 2
"""Two levels that each move by the margin differ by this multiple of it."""
_CLEAR_GAP = 0.02
"""Eigenvalues of a probe split a space only if this far apart: the probe itself is known only within the margin."""
_PROBES, _NEWTON_STEPS, _NUDGE = 2, 12, 1e-7
"""The densities whose mean fields are watched, the limit of work, and the angle by which derivatives are taken."""
_CLOSED = 1e-4 * TOLERANCE
"""A mean field that leaves the channels by less than this share of the interaction does so by rounding."""


@dataclass(frozen=True)
class Projection:
    """The orthogonal projection on the matrices that have a ``symmetry``, and are symmetric there if ``real``."""

    symmetry: Symmetry
    real: bool

    @property
    def rank(self) -> int:
        """The number of real parameters that a Hermitian matrix keeps."""
        sizes = [channel.shape[1] for channel in self.symmetry.channels]
        return sum(d * (d + 1) // 2 if self.real else d * d for d in sizes)

    def __call__(self, matrices: Array) -> Array:
        parts = self.symmetry.split(self.symmetry.to_adapted(matrices))
        return self.symmetry.to_user([(p + p.swapaxes(-1, -2)) / 2 for p in parts] if self.real else parts)

    def of_bath(self, bath: Poles) -> Poles:
        """The same for a function that is given by its poles."""
        basis, parts = self.symmetry.basis, [Poles.bare(self(bath.constant))]
        for channel in self.symmetry.channels:
            v = np.hstack(list((dagger(basis) @ bath.couplings)[channel])) / np.sqrt(len(channel))
            v = np.hstack([v.real, v.imag]) if self.real else v
            mean = Poles(np.zeros((len(v),) * 2), np.resize(bath.energies, v.shape[1]), v).minimal()
            parts += [Poles(0 * bath.constant, mean.energies, basis[:, copy] @ mean.couplings) for copy in channel]
        return Poles.sum(parts)


def nearest_symmetry(values: Array, weights: Array, two_body: Array, margin: float) -> Projection:
    """That of level + Δ(iω), if each element of ``values``, times its frequency's weight, may move by ``margin``."""
    mirrored = values.swapaxes(1, 2)
    halves = (values + mirrored) / 2, (values - mirrored) / 2
    diagonal = np.eye(values.shape[1], dtype=bool)
    strong = sum(half * (diagonal | (np.abs(half * weights[:, None, None]).max(axis=0) > margin)) for half in halves)
    strong = np.asarray(strong)
    rough = _rough_symmetry(_principal(strong, weights), _SPLITTING_PER_ELEMENT * margin)
    return _own_projection(Projection(_closed(rough, two_body), False)(strong), two_body)


def with_magnetic_field(projection: Projection, values: Array, weights: Array, two_body: Array) -> Projection:
    """A projection that keeps the part of ``values`` that acts on the spin as a whole, along one axis.

    That is the part to which Hund's moments respond most. It leaves the spin along its axis conserved.
    """
    symmetry = projection.symmetry
    pairs = find_spin(symmetry, tidy(transform_pairs(two_body, dagger(symmetry.basis))))
    if pairs is None:
        return projection
    copies = [copy for channel in symmetry.channels for copy in channel]
    sides = np.array([symmetry.basis[:, np.concatenate([copies[k] for k in own])] for own in pairs.T])
    spins = np.einsum("ast,sim,tjm->aij", _PAULI, sides, sides.conj())
    along = projection(spins[:, None] @ values) * weights[:, None, None]
    flat = along.reshape(len(spins), -1)
    strengths, axes = np.linalg.eigh((flat @ dagger(flat)).real)
    if np.sqrt(strengths[-1]) <= TOLERANCE * largest(values):
        return projection
    spin = np.tensordot(axes[:, -1], spins, 1)
    return _own_projection(projection(values) + spin @ projection(spin @ values), two_body)


def _own_projection(values: Array, two_body: Array) -> Projection:
    """That on the symmetry which the values have exactly."""
    scale = max(largest(values), largest(two_body))
    symmetry = find_symmetry(np.concatenate(fingerprints(values)) / scale, Pairs.of(two_body))
    adapted = symmetry.to_adapted(values)
    return Projection(symmetry, largest(adapted - adapted.swapaxes(1, 2)) < TOLERANCE * scale)


def _principal(values: Array, weights: Array) -> Array:
    """A few Hermitian mixtures of the frequencies, whose commutators have the mean square that theirs have."""
    n = values.shape[1]
    traceless = values - np.einsum("wii->w", values)[:, None, None] * np.eye(n) / n
    weighted = traceless * (weights / np.linalg.norm(weights))[:, None, None]
    stack = np.concatenate([hermitian(weighted), imaginary(weighted)])
    flat = stack.reshape(len(stack), -1)
    mixtures = np.linalg.svd(np.hstack([flat.real, flat.imag]), full_matrices=False)[0][:, :_GENERATORS]
    principal = np.tensordot(mixtures.T, stack, 1)
    return principal if principal.imag.any() else principal.real


def _rough_symmetry(generators: Array, margin: float) -> Symmetry:
    """Channels whose orbitals are right within the margin only."""
    n = generators.shape[1]
    basis, channels = np.zeros((n, n), generators.dtype), list[list[Array]]()
    count, component = connected_components(generators.any(axis=0), directed=False)
    for members in (np.flatnonzero(component == c) for c in range(count)):
        free = list(members)
        for space in _split(generators, np.eye(n)[:, members], margin):
            slots = np.array([free.pop(0) for _ in range(space.shape[1])])
            basis[:, slots] = space
            for channel in (channel for channel in channels if len(channel[0]) == len(slots)):
                here, there = (dagger(s) @ generators @ s for s in (space, basis[:, channel[0]]))
                if len(maps := intertwiners(here, there, margin)):
                    basis[:, slots] = space @ polar(maps[-1])
                    channel.append(slots)
                    break
            else:
                channels.append([slots])
    return Symmetry(basis, tuple(np.array(channel) for channel in channels))


def _split(generators: Array, space: Array, margin: float) -> list[Array]:
    """Cut a nearly invariant space again and again, at the widest gap of a matrix that nearly commutes."""
    n, d = space.shape
    if d == 1:
        return [space]
    restricted = dagger(space) @ generators @ space
    commuting = intertwiners(restricted, restricted, margin)
    random = np.random.default_rng(2).normal(size=(d, d, 2)) @ [1, 1j]
    position = dagger(space) @ (np.sqrt(np.arange(1.0, n + 1))[:, None] * space)
    for probe in (position, random if np.iscomplexobj(generators) else random.real):
        values, vectors = np.linalg.eigh(hermitian(part_in_span(commuting, probe)))
        if np.diff(values).max() > _CLEAR_GAP:
            halves = np.split(space @ vectors, [int(np.diff(values).argmax()) + 1], axis=1)
            return [piece for half in halves for piece in _split(generators, half, margin)]
    return [space]


def _closed(rough: Symmetry, two_body: Array) -> Symmetry:
    """The channels, turned a little so that the mean field of a density with this symmetry has it too.

    A weak field turns the eigenstates of a strong one, such as spin-orbit coupling, away from the interaction's
    multiplets. Orbitals that ``rough`` keeps apart stay so. If no turn will do, the channels stay as they are.
    """
    n, v, rng = len(two_body), two_body / largest(two_body), np.random.default_rng(5)
    probes = [
        rough.join([hermitian(rng.normal(size=(c.shape[1],) * 2)) for c in rough.channels]) for _ in range(_PROBES)
    ]

    def leak(basis: Array) -> Array:
        fields = dagger(basis) @ np.array([mean_field(v, basis @ p @ dagger(basis)) for p in probes]) @ basis
        outside = (fields - rough.join(rough.split(fields))).ravel()
        return np.concatenate([outside.real, outside.imag])

    component = connected_components(rough.basis != 0, directed=False)[1]
    units = np.eye(n * n).reshape(-1, n, n)[np.triu(component[:, None] == component).ravel()]
    turns = units - dagger(units)
    if np.iscomplexobj(rough.basis):
        turns = np.concatenate([turns, 1j * (units + dagger(units))])
    basis = rough.basis
    for _ in range(_NEWTON_STEPS):
        if largest(now := leak(basis)) < _CLOSED:
            return replace(rough, basis=basis)
        slopes = np.array([leak(basis + _NUDGE * turn @ basis) - now for turn in turns]) / _NUDGE
        # The interaction's own symmetries leave flat directions.
        damping = max(float(now @ now), _NUDGE) * np.eye(len(turns))
        basis = expm(-np.tensordot(np.linalg.solve(slopes @ slopes.T + damping, slopes @ now), turns, 1)) @ basis
    return rough
