"""All eigenstates of a sector below an energy, by Chebyshev-filtered subspace iteration.

A block method finds every member of a degenerate multiplet, uses H on eight vectors at once, and can start from the
eigenvectors of a similar Hamiltonian.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..manybody.basis import Hamiltonian
from ..model.arrays import Array, column_norms, dagger
from .lanes import WIDTH, new_panels, to_panel
from .random_vectors import Stream, random_signs

_MAX_ROUNDS = 200
"""A block that has not converged by then is given up, and the caller takes another method."""
_GUARD_FACTOR, _GUARD_STATES = 1.25, 5
"""A block has this many times the wanted states, and this many more, so that a gap opens above them."""
_FEWEST_GUARDS = 2
"""One guard state shows that the ceiling is passed, and a second gives it a gap to converge by."""
_GROWTH_WHEN_FULL, _GROWTH_IN_BAND = 1.3, 1.1
"""A block grows much if it lacks guard states, and a little if they only lie too close."""
_GUARD_RESIDUAL = 0.3
"""The first guard's residual, as a share of its height above the ceiling: it then lies mostly above it."""
_ROUNDS_PER_GROWTH = 3
"""New states get this many rounds to settle before the block's gap is judged again."""
_NARROW_GAP_IN_BLOCK, _NARROW_GAP_IN_SPECTRUM = 0.15, 1e-5
"""Below these shares of the block's or the spectrum's width, a gap makes the filter slow."""
_FRESH_GAP, _FRESH_GAIN = 0.002, 1e3
"""Random vectors are first filtered by this gain, over a gap of at least this share of the spectrum."""
_OVERSHOOT, _LEAST_GAIN = 10, 30
"""A filter aims this far beyond the goal, and at no less than this gain, as each round costs a rotation."""
_LARGEST_GAIN = 1e9
"""The most by which the lowest state may outgrow the others, which then keep seven digits."""
_ROUGH_DIMENSION, _ROUGH_RESIDUAL = 1000, 1e-5
"""A larger sector is filtered in single precision, while the residuals sought exceed this share of its width."""
_LARGEST_ROUGH_GAIN = 1e5
"""`_LARGEST_GAIN` for that. The lowest state grows out of rounding only, as each round makes the others orthogonal."""
_MAX_DEGREE = 120
"""After this degree the Ritz values are renewed, as the filter's edge rests on them."""
_LEAST_RADIUS = 1e-6
"""The narrowest damped interval, relative to |H|: a block may reach the top of the spectrum."""
_LEAST_DISTANCE = 1e-9
"""A target counts as this many radii outside the damped interval at least, so that its growth is not zero."""
_CHOLESKY_FAILS, _CHOLESKY_SUFFICES = 1e-13, 0.05
"""A pass loses rounding over the Gram matrix's lowest eigenvalue: nearly all at the first, one digit at the second."""


def block_size(wanted: float) -> int:
    """Room for the wanted states and for the guard states above them, which set the rate of convergence."""
    return WIDTH * int(np.ceil((_GUARD_FACTOR * wanted + _GUARD_STATES) / WIDTH))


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
    rough = dimension > _ROUGH_DIMENSION
    floor, trusted = ceiling - (edge - ceiling), guess is not None
    for turn in range(_MAX_ROUNDS):
        if vectors.shape[1] < size:
            fresh = random_signs(sector, (dimension, size - vectors.shape[1]), Stream.SUBSPACE + turn)
            fresh = _filter(
                hamiltonian,
                sector,
                fresh,
                edge,
                top,
                min(floor, edge - _FRESH_GAP * (top - edge)),
                _FRESH_GAIN,
                rough=rough,
            )
            vectors, trusted = np.hstack([vectors, fresh]), False
        values, vectors, residuals = _rayleigh_ritz(hamiltonian, sector, vectors)
        wanted = np.count_nonzero(values < ceiling)
        floor, edge = values[0], values[-1]
        if wanted + _FEWEST_GUARDS > size:
            size = block_size(_GROWTH_WHEN_FULL * size)
        else:
            # The first guard state must be known to lie above the ceiling, or a wanted one may still come down.
            goal = tolerance(np.minimum(values[: wanted + 1], ceiling))
            goal[-1] = max(goal[-1], _GUARD_RESIDUAL * (values[wanted] - ceiling))
            excess = residuals[: wanted + 1] / goal
            if excess.max() < 1 and (trusted or turn > 0):
                return values, vectors
            slowest = values[np.flatnonzero(excess >= min(1, excess.max()))[-1]]
            narrow = max(_NARROW_GAP_IN_BLOCK * (edge - floor), _NARROW_GAP_IN_SPECTRUM * (top - floor))
            if (turn + 1) % _ROUNDS_PER_GROWTH == 0 and edge - slowest < narrow:
                size = block_size(_GROWTH_IN_BAND * size)  # the block ends inside a band of close levels
            gain = max(_OVERSHOOT * excess.max(), _LEAST_GAIN)
            rough = rough and goal.min() > _ROUGH_RESIDUAL * (top - floor)
            vectors = _filter(hamiltonian, sector, vectors, edge, top, slowest, gain, floor, rough=rough)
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
    *,
    rough: bool,
) -> Array:
    """Damp [edge, top] by ``gain`` against the energy ``target``, as far as that keeps ``floor`` from swamping all."""
    centre, radius = (top + edge) / 2, max((top - edge) / 2, _LEAST_RADIUS * hamiltonian.norm)

    def growth(energy: float) -> float:
        return float(np.arccosh(max((centre - energy) / radius, 1 + _LEAST_DISTANCE)))

    dtype = hamiltonian.panel_type(rough=rough)
    swamping = np.log(_LARGEST_GAIN if dtype == hamiltonian.dtype else _LARGEST_ROUGH_GAIN) / growth(
        target if floor is None else floor
    )
    degree = min(np.log(2 * gain) / growth(target), swamping, _MAX_DEGREE)
    stride = max(1, hamiltonian.products_per_checkpoint(sector) // 2)
    out = np.empty(vectors.shape, hamiltonian.dtype)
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
    return values, vectors, column_norms(product)


def orthonormal(vectors: Array) -> Array:
    """An orthonormal basis of the columns: by Cholesky where they are well conditioned, as QR is slow."""
    for _ in range(2):
        gram = dagger(vectors) @ vectors
        norms = np.sqrt(gram.diagonal().real)
        values = np.linalg.eigvalsh(gram / np.outer(norms, norms))
        if not values[0] > _CHOLESKY_FAILS:
            return np.linalg.qr(vectors)[0]
        vectors = vectors @ dagger(np.linalg.inv(np.linalg.cholesky(gram / np.outer(norms, norms))) / norms)
        if values[0] > _CHOLESKY_SUFFICES:
            break
    return vectors
