"""Equidistant bath levels from a hybridization function on the real axis.

As in the paper, the spectral part A(ω) = i (Δ − Δ†) / 2π is fitted by Σ_k R_k L(ω − ε_k), with Lorentzians L and
residues R_k ≥ 0. Two things keep the result right for data that is not itself broadened by the paper's δ:

- Levels of width δ that fit the data reproduce Δ(z − iδ) once their width is taken away, not Δ(z). That is wanted only
  as far as the data carries such a broadening. So the Lorentzians are made no wider than the data allows.
- Data and Lorentzians are compared after integration against a triangle centred on each level, whose corners are the
  neighbouring levels. The triangles add up to one, so sharp features keep their weight and their centre.

Arrays of matrices have the frequency or the level as their first axis.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import ROUNDING, Array, dagger
from .real_axis import check_broadening, check_sign, checked_data, level_grid, spectral_part

_MAX_ITERATIONS = 5000
"""A limit of work for the projected gradients, whose last steps change little."""
_SETTLED = 0.01 * ROUNDING
"""The relative step that ends them, so small that residues which tend to zero get below `ROUNDING`."""
_CORRELATED_ROWS = 5
"""The misfit is correlated over this many levels, a few times the width of a peak that falls between two."""
_OWN_WIDTH = 1.5
"""In level spacings, which is 3δ. Data that is smooth on this scale has no broadening removed by default."""
_NO_WIDTH = 1e-6
"""A width below this share of the spacing is rounding in the estimate, and the levels are taken as sharp."""
_NOISE_PER_ROUGHNESS = 5
"""The median roughness of white noise is 0.83 standard deviations, so this multiple is about four of them."""


def fit_levels(
    omega: ArrayLike,
    Delta_w: ArrayLike,
    *,
    n_levels: int = 100,
    window: tuple[float, float] | None = None,
    broadening: float | None = None,
) -> tuple[Array, Array, float]:
    """Fit one block of a retarded hybridization function by Δ(z) = Σ_k V_k V_k† / (z − ε_k).

    Args:
        omega: Real frequencies, in any order and with any spacing. They must resolve the peaks of Δ.
        Delta_w: Δ(ω + i0) or Δ(ω + iη), of shape (n_w, n, n) or (n_w,). A constant real part has no effect.
        n_levels: The number of equidistant energies. Each holds up to n levels.
        window: The lowest and the highest energy; by default, those of `omega`. Weight outside it is dropped, and Δ
            counts as zero where the window reaches beyond `omega`.
        broadening: The half width δ of the levels in the fit, which is thereby removed from the data; by default half
            their spacing, as in the paper. Data sharper than δ is fitted with its own width instead. With 0 nothing is
            removed, and the default also removes nothing from data that is smooth on the scale of 3δ.

    Returns:
        The ascending energies ε (k,), the couplings V (n, k), which are real if they can be, and the relative residual
        of the spectral part over all of `omega`, in the 2-norm and at the resolution of the level spacing.
        Empty levels are left out.
    """
    omega, Delta = checked_data(omega, Delta_w)
    energies = level_grid(omega, n_levels, window)
    spacing = energies[1] - energies[0]
    check_broadening(broadening)
    spectrum = spectral_part(Delta)
    if not spectrum.any():
        return np.zeros(0), np.zeros((Delta.shape[1], 0)), 0.0

    # The triangles continue beyond the window, so that the residual shows the weight that is dropped there.
    start, stop = min(omega[0], energies[0]), max(omega[-1], energies[-1])
    below, above = (int(np.ceil(gap / spacing)) for gap in (energies[0] - start, stop - energies[-1]))
    nodes = energies[0] + spacing * np.arange(-below, n_levels + above)
    inside = slice(below, below + n_levels)
    quadrature = _triangle_quadrature(omega, nodes)
    data = (quadrature @ spectrum.reshape(len(omega), -1)).reshape(-1, *spectrum.shape[1:])
    check_sign(data)
    if not abs(data[inside]).max() > ROUNDING * abs(data).max():
        raise ValueError(f"window is {window}, where Delta_w has no weight. Choose one that covers the bath.")

    width = _level_width(omega, Delta, spacing, broadening)
    if width == 0:
        kernel = np.eye(len(nodes), n_levels, -below)
    elif np.diff([start, *omega, stop]).max() <= width:
        # The grid resolves every Lorentzian. Sampled like the data, they share its quadrature error, which cancels.
        kernel = quadrature @ (width / np.pi / (np.subtract.outer(omega, energies) ** 2 + width**2))
    else:
        kernel = _integrate_levels(energies, width, nodes, start, stop)
    residues = _positive_least_squares(kernel[inside], data[inside])
    residues = _restore_weight(residues, kernel[inside].sum(axis=0), data[inside].sum(axis=0))
    residual = np.linalg.norm(np.tensordot(kernel, residues, 1) - data) / np.linalg.norm(data)
    return *_rank_one_levels(energies, residues), float(residual)


def _level_width(omega: Array, Delta: Array, spacing: float, broadening: float | None) -> float:
    trace = np.trace(Delta, axis1=1, axis2=2)
    allowed = _largest_broadening(omega, trace, spacing / 2, _noise_bound(omega, trace.imag))
    if broadening is not None:
        width = min(broadening, allowed)
    else:
        # A width far above δ is the bath's own, as in a Lorentzian band. Fade out, to stay continuous in the data.
        width = min(spacing / 2, allowed, _OWN_WIDTH * spacing - _largest_broadening(omega, trace, spacing / 2, 0.0))
    return width if width > _NO_WIDTH * spacing else 0.0


def _noise_bound(omega: Array, values: Array) -> float:
    """About four standard deviations, from how far the typical point lies off the line through its neighbours."""
    fraction = (omega[1:-1] - omega[:-2]) / (omega[2:] - omega[:-2])
    roughness = abs(values[1:-1] - (1 - fraction) * values[:-2] - fraction * values[2:])
    return float(_NOISE_PER_ROUGHNESS * np.median(roughness) + ROUNDING * abs(values).max())


def _largest_broadening(omega: Array, f: Array, distance: float, noise: float) -> float:
    """The largest η for which the scalar f(ω) can be a causal function at ω + iη.

    By the Schwarz-Pick lemma, η |f₁ − f₂| ≤ |ω₁ − ω₂| sqrt(Im f₁ Im f₂) for any two points. Equality holds near an
    isolated pole, in a gap and outside the band. Points about `distance` apart are compared, allowing for noise.
    """
    first = np.arange(len(omega) - 1)
    second = np.clip(np.searchsorted(omega, omega[first] + distance), first + 1, len(omega) - 1)
    height = np.maximum(noise - f.imag, 0)
    change = abs(f[first] - f[second]) - 2 * noise
    limit = (omega[second] - omega[first]) * np.sqrt(height[first] * height[second])
    return float(np.min(limit[change > 0] / change[change > 0], initial=np.inf))


def _triangle_quadrature(omega: Array, nodes: Array) -> sparse.csr_matrix:
    """The matrix that integrates a function on omega, interpolated linearly, against the triangle on each node."""
    edges = np.union1d(omega, nodes[(nodes > omega[0]) & (nodes < omega[-1])])
    middle, length = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    # Two Gauss points per interval are exact for the product of two linear functions.
    x = np.concatenate([middle - length / np.sqrt(12), middle + length / np.sqrt(12)])
    return _interpolation(nodes, x).T @ sparse.diags(np.tile(length / 2, 2)) @ _interpolation(omega, x)


def _interpolation(grid: Array, x: Array) -> sparse.csr_matrix:
    """The matrix of linear interpolation from the grid to x."""
    i = np.clip(np.searchsorted(grid, x) - 1, 0, len(grid) - 2)
    t = (x - grid[i]) / (grid[i + 1] - grid[i])
    indices = np.tile(np.arange(len(x)), 2), np.concatenate([i, i + 1])
    return sparse.csr_matrix((np.concatenate([1 - t, t]), indices), shape=(len(x), len(grid)))


def _integrate_levels(energies: Array, width: float, nodes: Array, start: float, stop: float) -> Array:
    """The integral from start to stop of each level's Lorentzian against each triangle, as [node, level]."""
    x = np.clip(nodes, start, stop)[:, None] - energies
    weight = np.diff(np.arctan(x / width), axis=0) / np.pi
    moment = np.diff(np.log1p((x / width) ** 2), axis=0) * width / (2 * np.pi)
    upper_share = (moment + (energies - nodes[:-1, None]) * weight) / (nodes[1] - nodes[0])
    result = np.zeros(x.shape)
    result[:-1] += weight - upper_share
    result[1:] += upper_share
    return result


def _positive_least_squares(kernel: Array, data: Array) -> Array:
    """Minimize |kernel · R − data| over positive semidefinite R_k, by projected gradients with restarted momentum.

    The norm correlates nearby rows, so that a peak between two levels keeps its weight rather than its height.
    Every step commutes with a rotation of the orbitals, and keeps a diagonal problem diagonal.
    """
    rows = np.arange(len(kernel))
    adjoint = kernel.T @ np.exp(-abs(rows[:, None] - rows) / _CORRELATED_ROWS)
    gram, target = adjoint @ kernel, np.tensordot(adjoint, data, 1)
    step = 1 / gram.sum(axis=1).max()
    residues = ahead = _matrix_power(data, 1)
    age = 0
    for _ in range(_MAX_ITERATIONS):
        new = _matrix_power(ahead - step * (np.tensordot(gram, ahead, 1) - target), 1)
        if abs(new - ahead).max() <= _SETTLED * abs(data).max():
            break
        age = 0 if np.vdot(ahead - new, new - residues).real > 0 else age + 1
        residues, ahead = new, new + age / (age + 3) * (new - residues)
    return new


def _restore_weight(residues: Array, visible: Array, total: Array) -> Array:
    """Positivity adds weight where the data dips below zero or a peak falls between levels; scale that away."""
    scale = _matrix_power(total, 0.5) @ _matrix_power(np.tensordot(visible, residues, 1), -0.5)
    return scale @ residues @ dagger(scale)


def _matrix_power(matrices: Array, power: float) -> Array:
    """A power of the positive part of Hermitian matrices."""
    values, vectors = np.linalg.eigh(matrices)
    positive = values > (0 if power == 1 else ROUNDING * abs(values).max())
    values = np.where(positive, values, 1.0) ** power * positive
    return (vectors * values[..., None, :]) @ dagger(vectors)


def _rank_one_levels(energies: Array, residues: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(residues)
    level, column = np.nonzero(values > ROUNDING * values.max())
    couplings = vectors[level, :, column].T * np.sqrt(values[level, column])
    lead = couplings[abs(couplings).argmax(axis=0), np.arange(len(level))]
    return energies[level], couplings * (abs(lead) / lead)
