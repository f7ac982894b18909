"""All eigenstates of a sector below an energy, by Chebyshev-filtered subspace iteration.

A block method finds every member of a degenerate multiplet, uses H on eight vectors at once, and can start from the
eigenvectors of a similar Hamiltonian.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..model.arrays import Array, dagger
from .basis import Hamiltonian
from .lanes import WIDTH, new_panels, to_panel

_MAX_ROUNDS = 200


def random_signs(sector: int, shape: tuple[int, int], stream: int) -> Array:
    """Seeded columns of ±1. The first columns do not depend on how many are asked for."""
    return (2.0 * np.random.default_rng([sector, stream]).integers(0, 2, shape[::-1], dtype=np.int8) - 1).T


def block_size(wanted: float) -> int:
    """Room for the wanted states and for the guard states above them, which set the rate of convergence."""
    return WIDTH * int(np.ceil((1.25 * wanted + 5) / WIDTH))


def lowest_states(
    hamiltonian: Hamiltonian,
    sector: int,
    *,
    ceiling: float,
    top: float,
    tolerance: Callable[[Array], Array],
    size: int,
    limit: int,
    guess: Array | None,
    edge: float,
) -> tuple[Array, Array] | None:
    """Ritz values and vectors of a block that holds every state below ``ceiling``, converged to ``tolerance(E)``.

    ``top`` bounds the spectrum, and ``edge`` is a guess of the energy of state number ``size``.
    Returns None if the block would have to grow beyond ``limit``.
    """
    dimension = int(hamiltonian.basis.dimensions[sector])
    vectors = np.zeros((dimension, 0), hamiltonian.dtype) if guess is None else guess[:, :size]
    floor, trusted = ceiling - (edge - ceiling), guess is not None
    for turn in range(_MAX_ROUNDS):
        if vectors.shape[1] < size:
            fresh = random_signs(sector, (dimension, size - vectors.shape[1]), 10 + turn)
            fresh = _filter(hamiltonian, sector, fresh, edge, top, min(floor, edge - 0.002 * (top - edge)), 1e3)
            vectors, trusted = np.hstack([vectors, fresh]), False
        values, vectors, residuals = _rayleigh_ritz(hamiltonian, sector, vectors)
        wanted = np.count_nonzero(values < ceiling)
        floor, edge = values[0], values[-1]
        if wanted + 2 > size:
            size = block_size(1.3 * size)
        else:
            # The first guard state must be known to lie above the ceiling, or a wanted one may still come down.
            goal = tolerance(np.minimum(values[: wanted + 1], ceiling))
            goal[-1] = max(goal[-1], 0.3 * (values[wanted] - ceiling))
            excess = residuals[: wanted + 1] / goal
            if excess.max() < 1 and (trusted or turn > 0):
                return values, vectors
            slowest = values[np.flatnonzero(excess >= min(1, excess.max()))[-1]]
            if turn % 3 == 2 and edge - slowest < max(0.15 * (edge - floor), 1e-5 * (top - floor)):
                size = block_size(1.1 * size)  # the block ends inside a band of close levels
            vectors = _filter(hamiltonian, sector, vectors, edge, top, slowest, max(10 * excess.max(), 30), floor)
        if size > limit:
            return None
    return None


def _filter(
    hamiltonian: Hamiltonian,
    sector: int,
    vectors: Array,
    edge: float,
    top: float,
    target: float,
    gain: float,
    floor: float | None = None,
) -> Array:
    """Damp [edge, top] by ``gain`` against the energy ``target``, as far as that keeps ``floor`` from swamping all."""
    centre, radius = (top + edge) / 2, max((top - edge) / 2, 1e-6 * hamiltonian.norm)

    def growth(energy: float) -> float:
        return float(np.arccosh(max((centre - energy) / radius, 1 + 1e-9)))

    degree = min(np.log(2 * gain) / growth(target), np.log(1e9) / growth(target if floor is None else floor), 120)
    dtype = hamiltonian.dtype
    stride = max(1, int(0.15 / hamiltonian.seconds(sector, 1)))
    out = np.empty(vectors.shape, dtype)
    for at in range(0, vectors.shape[1], WIDTH):
        columns = vectors[:, at : at + WIDTH]
        older, newer = to_panel(columns, dtype), new_panels((len(vectors),), dtype)
        hamiltonian.product(sector, older, newer, newer, 1 / radius, hamiltonian.factors(-centre, 0))
        factors = hamiltonian.factors(-centre, -1)
        for left in range(int(degree / 2) + 1, 0, -stride):
            hamiltonian.workers.checkpoint()
            hamiltonian.chebyshev_steps(sector, older, newer, 2 / radius, factors, min(left, stride))
        out[:, at : at + WIDTH] = newer[:, : columns.shape[1]]
    return out


def _rayleigh_ritz(hamiltonian: Hamiltonian, sector: int, vectors: Array) -> tuple[Array, Array, Array]:
    basis = orthonormal(vectors)
    product = hamiltonian.apply(sector, basis)
    values, rotation = np.linalg.eigh(dagger(basis) @ product)
    vectors, product = basis @ rotation, product @ rotation
    product -= vectors * values
    return values, vectors, np.sqrt(np.einsum("ij,ij->j", product.conj(), product).real)


def orthonormal(vectors: Array) -> Array:
    """An orthonormal basis of the columns: by Cholesky where they are well conditioned, as QR is slow."""
    for _ in range(2):
        gram = dagger(vectors) @ vectors
        norms = np.sqrt(gram.diagonal().real)
        values = np.linalg.eigvalsh(gram / np.outer(norms, norms))
        if not values[0] > 1e-13:
            return np.linalg.qr(vectors)[0]
        vectors = vectors @ dagger(np.linalg.inv(np.linalg.cholesky(gram / np.outer(norms, norms))) / norms)
        if values[0] > 0.05:
            break
    return vectors
