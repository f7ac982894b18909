"""The symmetry of a problem, found from its numbers.

The one-particle input and all that the interaction makes of it (mean fields, second- and third-order diagrams)
generate a matrix algebra, in which G, Σ and the density matrix lie. In an adapted basis the algebra is block diagonal,
and some blocks repeat. A *channel* is one such block together with its repetitions, the *copies*: a cubic d shell has
two channels of dimension one, with six and four copies. Whatever is computed for one copy and handed to the others
keeps spin and orbital symmetry exactly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import TINY, Array, block_product, dagger, hermitian, imaginary, largest, polar, real_if_exact
from ..pairs import Pairs

TOLERANCE = 1e-9
"""Differences below this fraction of the largest number are taken for rounding."""

_NULL = 3 * TOLERANCE
"""A singular value below this is zero. It gathers the rounding of several generators, so it exceeds `TOLERANCE`."""
_MIXTURES = 4
"""Random mixtures that stand for all frequencies. Two generic ones generate the algebra; the others are a margin."""
_CLOSING_ROUNDS = 3
"""How often the diagrams are formed anew from what has been found, so that they nest."""
_DISTINCT = 1e-4
"""Eigenvalues of a probe of order one split a space only if this far apart, where their eigenvectors are stable."""
_LARGEST_PLAIN = 14
"""Up to this dimension d, a singular value decomposition with d² unknowns takes a moment."""
_NEARLY_LARGEST = 0.9
"""The first component above this share of the largest fixes an orbital's phase, so that rounding breaks no tie."""


@dataclass(frozen=True)
class Symmetry:
    """``basis`` holds the adapted orbitals as columns; ``channels[c][copy]`` lists the adapted orbitals of a copy."""

    basis: Array
    channels: tuple[Array, ...]

    @property
    def copies(self) -> list[int]:
        return [len(channel) for channel in self.channels]

    def to_adapted(self, matrix: Array) -> Array:
        return block_product(dagger(self.basis), matrix, self.basis)

    def to_user(self, parts: Sequence[Array]) -> Array:
        """Matrices in the user's basis from one part per channel."""
        return block_product(self.basis, self.join(parts), dagger(self.basis))

    def split(self, matrix: Array) -> list[Array]:
        """The part of adapted matrices (..., n, n) in each channel, averaged over its copies."""
        return [matrix[..., c[:, :, None], c[:, None, :]].mean(axis=-3) for c in self.channels]

    def join(self, parts: Sequence[Array]) -> Array:
        n = len(self.basis)
        full = np.zeros((*parts[0].shape[:-2], n, n), np.result_type(*parts))
        for c, part in zip(self.channels, parts, strict=True):
            full[..., c[:, :, None], c[:, None, :]] = part[..., None, :, :]
        return full


def fingerprints(values: Array) -> tuple[Array, Array]:
    """A few generic mixtures of the Hermitian parts, and of the anti-Hermitian parts, of a function of frequency."""
    weights = np.random.default_rng(0).normal(size=(_MIXTURES, len(values)))
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.tensordot(weights, hermitian(values), 1), np.tensordot(weights, imaginary(values), 1)


def find_symmetry(one_particle: Array, two_body: Pairs) -> Symmetry:
    """The channels of Hermitian matrices ``one_particle``, of order one at most, and an interaction."""
    generators = _close(one_particle, two_body)
    if largest(generators.imag) < TOLERANCE:
        generators = generators.real
    n = two_body.size
    basis = np.zeros((n, n), generators.dtype)
    channels: list[list[Array]] = []
    count, component = connected_components(np.abs(generators).max(axis=0) > TOLERANCE, directed=False)
    for members in (np.flatnonzero(component == c) for c in range(count)):
        free = list(members)
        for space in _irreducible(generators, np.eye(n)[:, members], attempt=0):
            slots = np.array([free.pop(0) for _ in range(space.shape[1])])
            for channel in channels:
                aligned = _aligned(generators, basis[:, channel[0]], space)
                if aligned is not None:
                    basis[:, slots] = aligned
                    channel.append(slots)
                    break
            else:
                basis[:, slots] = space
                channels.append([slots])
    return Symmetry(basis, tuple(np.array(channel) for channel in channels))


def intertwiners(left: Array, right: Array, margin: float = _NULL) -> Array:
    """An orthonormal basis of the matrices X with left[g] X = X right[g] within ``margin``. The best is last."""
    d = left.shape[1]
    if d > _LARGEST_PLAIN and margin == _NULL:
        return _between_eigenspaces(left, right)
    one = np.eye(d)
    equations = np.concatenate([np.kron(a, one) - np.kron(one, b.T) for a, b in zip(left, right, strict=True)])
    _, values, rows = np.linalg.svd(equations, full_matrices=False)
    return rows[values < margin].conj().reshape(-1, d, d)


def _between_eigenspaces(left: Array, right: Array) -> Array:
    """X only links equal eigenvalues of a generic mixture of Hermitian matrices. That leaves about d unknowns of d²."""
    weights = np.random.default_rng(7).normal(size=len(left))
    (ours, u), (theirs, v) = (np.linalg.eigh(np.tensordot(weights, side, 1)) for side in (left, right))
    rows, columns = np.nonzero(np.abs(ours[:, None] - theirs) < _DISTINCT)
    if not len(rows):
        return np.zeros((0, *u.shape))
    units = u.T[rows, :, None] * dagger(v)[columns, None, :]
    equations = ((a @ units - units @ b).reshape(len(units), -1).T for a, b in zip(left, right, strict=True))
    _, values, mixtures = np.linalg.svd(np.vstack([np.linalg.qr(own, mode="r") for own in equations]), False)
    return np.tensordot(mixtures[values < _NULL].conj(), units, 1)


def part_in_span(space: Array, matrix: Array) -> Array:
    """The part of ``matrix`` in the span of the orthonormal matrices ``space``."""
    return np.tensordot(np.tensordot(space.conj(), matrix, 2), space, 1)


def _close(one_particle: Array, two_body: Pairs) -> Array:
    rng = np.random.default_rng(1)
    n = two_body.size
    v = two_body.matrix / (two_body.largest() or TINY)
    found = [np.eye(n), *real_if_exact(one_particle)]

    def generic() -> Array:
        mixture = np.tensordot(rng.normal(size=len(found)), np.array(found), 1)
        mixture = mixture / np.linalg.norm(mixture, 2)
        return mixture + rng.uniform(0.5, 1) * mixture @ mixture

    pairs = np.flatnonzero(np.diff(v.indptr))  # few, if the impurity has independent parts
    pairs = pairs[pairs // n < pairs % n]
    (i, j), vertex = np.divmod(pairs, n), v[pairs][:, pairs]
    orders = [(s * t, *rows, *columns) for (s, rows), (t, columns) in product([(1, (i, j)), (-1, (j, i))], repeat=2)]

    def lines(a: Array, b: Array) -> Array:
        """a ⊗ b between antisymmetric pairs."""
        return np.asarray(sum(sign * a[p][:, r] * b[q][:, s] for sign, p, q, r, s in orders))

    def closed(diagram: Array, c: Array) -> Array:
        """The mean field that a vertex makes of c."""
        one = np.eye(n)
        return np.asarray(sum(sign * one[p].T @ (diagram * c.T[q][:, s]) @ one[r] for sign, p, q, r, s in orders))

    for _ in range(_CLOSING_ROUNDS):
        a, b, c = generic(), generic(), generic()
        ladder = vertex @ lines(a, b) @ vertex
        longer = ladder @ lines(b, c) @ vertex
        found += [hermitian(closed(own, c) / n**k) for k, own in enumerate((vertex.toarray(), ladder, longer), start=1)]
    return np.array(found)


def _irreducible(generators: Array, space: Array, attempt: int) -> list[Array]:
    """Split an invariant space as far as it goes, staying near the user's orbitals."""
    n, d = space.shape
    position = dagger(space) @ (np.sqrt(np.arange(1.0, n + 1))[:, None] * space)
    if d > 1 and attempt < 2:
        restricted = dagger(space) @ generators @ space
        probe = position if attempt == 0 else np.random.default_rng(2).normal(size=(d, d, 2)) @ [1, 1j]
        probe = probe if np.iscomplexobj(generators) else probe.real
        values, vectors = np.linalg.eigh(hermitian(part_in_span(intertwiners(restricted, restricted), probe)))
        cuts = np.flatnonzero(np.diff(values) > _DISTINCT) + 1
        if len(cuts):
            parts = np.split(space @ vectors, cuts, axis=1)
            return [piece for part in parts for piece in _irreducible(generators, part, 0)]
        return _irreducible(generators, space, attempt + 1)
    space = space @ np.linalg.eigh(position)[1]
    lead = space[np.argmax(np.abs(space) > _NEARLY_LARGEST * np.abs(space).max(axis=0), axis=0), np.arange(d)]
    return [space * (np.abs(lead) / lead)]


def _aligned(generators: Array, reference: Array, space: Array) -> Array | None:
    """The basis of ``space`` in which the algebra looks as it does on ``reference``, if there is one."""
    if space.shape != reference.shape:
        return None
    here, there = (dagger(s) @ generators @ s for s in (space, reference))
    if largest(here - there) < TOLERANCE:
        return space
    if space.shape[1] == 1:
        return None
    maps = intertwiners(here, there)
    return space @ polar(maps[0]) if len(maps) else None
