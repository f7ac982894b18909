"""The spectrum of H between a few vectors, with positive residues at every length of the run."""

from __future__ import annotations

import numpy as np

from ...model.arrays import Array, dagger, hermitian
from ..basis import Hamiltonian
from .lanes import WIDTH, new_panels

_DEPENDENT = 1e-7
"""A direction this much shorter than the terms that it comes from is rounding, as its length is the root of a sum."""


def block_poles(hamiltonian: Hamiltonian, sector: int, columns: Array, steps: int) -> tuple[Array, Array]:
    """Energies E and amplitudes w, with columns† (z − H)⁻¹ columns ≈ Σ_k w_k w_k† / (z − E_k).

    The columns must be of order one. Nothing is reorthogonalized: the run is a quadrature rule, and survives ghosts.
    """
    panels = new_panels((2, -(-columns.shape[1] // WIDTH), len(columns)), hamiltonian.dtype)
    factors, stride = hamiltonian.factors(0.0, 0.0), hamiltonian.products_per_checkpoint(sector)
    now, start = _orthonormal(np.ascontiguousarray(columns.T, hamiltonian.dtype), 1.0)
    before, link, diagonals, links = now[:0], np.zeros((len(now), 0)), list[Array](), list[Array]()
    while len(now) and len(diagonals) < steps:
        if len(diagonals) % stride == 0:
            hamiltonian.workers.checkpoint()
        new = np.empty_like(now)
        for at, x, y in zip(range(0, len(now), WIDTH), *panels, strict=False):
            width = len(now[at : at + WIDTH])
            x[:, :width] = now[at : at + WIDTH].T
            hamiltonian.product(sector, x, y, y, 1.0, factors)
            new[at : at + WIDTH] = y[:, :width].T
        new -= link.conj() @ before
        diagonals.append(hermitian(now.conj() @ new.T))
        new -= diagonals[-1].T @ now
        before, (now, link) = now, _orthonormal(new, hamiltonian.norm)
        links.append(link)
    if not diagonals:
        return np.zeros(0), np.zeros((columns.shape[1], 0))
    ends = np.cumsum([len(block) for block in diagonals])
    matrix = np.zeros((ends[-1],) * 2, hamiltonian.dtype)
    for end, diagonal, below in zip(ends, diagonals, links, strict=True):
        here = slice(end - len(diagonal), end)
        matrix[here, here], matrix[end : end + len(below), here] = diagonal, below[: ends[-1] - end]
    energies, vectors = np.linalg.eigh(matrix, "L")
    return energies, dagger(start) @ vectors[: len(start)]


def _orthonormal(rows: Array, size: float) -> tuple[Array, Array]:
    """Orthonormal rows q and the matrix ⟨q|rows⟩, without the directions that are rounding against ``size``."""
    squares, axes = np.linalg.eigh(rows.conj() @ rows.T)
    kept = squares > (_DEPENDENT * size) ** 2
    lengths, axes = np.sqrt(squares[kept]), axes[:, kept]
    return (axes / lengths).T @ rows, dagger(axes * lengths)
