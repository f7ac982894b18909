"""Δ(iω) from Δ(τ), on meshes of any fineness.

A bath level ε decays as exp(−|ε| τ) from one end of the interval, and a spline follows that only while |ε| Δτ is below
about 1. On a coarser mesh, Δ(τ) is fitted at its own points by a sum of such exponentials, and what the spline gets
wrong of that sum is added to the spline's transform. The data's noise stays in it, for the solver to measure.

The points say little about levels far beyond 1/Δτ. Of all baths with positive weights that pass through the points, the
one whose levels are nearest to zero is used, and the distance to the one whose levels are farthest is the error.
"""

import math

import numpy as np
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

from ....model.accuracy import warn
from ....model.arrays import ROUNDING, largest
from ....model.functions.poles import pole_sum
from ....model.input.samples import matsubara
from .blocks import ByBlock
from .transforms import SPLINE_DEGREE, from_tau, pole_sum_in_tau, tau_kernel

# Errors of Δ(iω) are relative to ω + |Im Δ|, which makes them bounds on the relative error of G.
_NEGLIGIBLE = 1e-5
"""The solver's own pole model of Δ is no closer than this."""
_POOR_FIT = 1e-3
"""From here on the mesh can be a main source of error, and is warned about."""
_END_WEIGHT = 0.32
"""The weight of an end point in the spline's integral, in steps. A level that only this point sees costs that much."""
_NOISE_WINDOW = 48
"""The differences near an end whose median measures the noise there. An unresolved level has died out within half."""
_SIGNIFICANT = 10.0
"""A difference that is this many times the median is no noise: for Gaussian noise that is 6.7 standard deviations."""
_STEEP = 0.4
"""Δ(τ) loses this share of its value in the first step if |ε| Δτ = 1/2."""
_REACH = 1e3
"""The farthest level of the fit, in 1/Δτ. Its effect on Δ(iω) is as good as that of a level at infinity."""
_SPACING = 0.02
"""The relative distance of the fit's levels. Neighbours stand for a level between them to its square."""
_TIMES_PER_END = 150
"""The fit takes this many times from each half of the interval: all near the end, and ever fewer towards β/2."""
_SYMMETRIC = 1e-10
"""A symmetry of the data to this share of its size is kept exactly. The solver looks for symmetries a little wider."""
_SLACK = 3.0
"""How many standard deviations of the noise a fit may give up in order to move its levels in or out."""
_OTHER_LEVELS = 1e-3
"""How readily a block takes levels that the sum over all orbitals does not need, relative to those that it does."""


def hybridization_from_tau(Delta_tau: ByBlock, beta: float, n_iw: int) -> tuple[ByBlock, float]:
    """Δ(iω) by block, and the largest |δΔ(iω)| / (ω + |Im Δ|) that the distance of the times leaves open."""
    omega = matsubara(beta, n_iw)
    Delta_iw = {block: from_tau(values, beta, n_iw) for block, values in Delta_tau.items()}
    losses = (
        _spline_loss(values, beta) / _stiffness(omega, Delta_iw[b]).min(axis=0) for b, values in Delta_tau.items()
    )
    if all(loss.max() <= _NEGLIGIBLE for loss in losses):
        return Delta_iw, 0.0

    n_tau = len(next(iter(Delta_tau.values())))
    with threadpool_limits(1):  # BLAS threads would only compete with other MPI ranks
        Delta_iw, error = _repaired(Delta_iw, Delta_tau, _Exponentials(beta, n_tau, n_iw), omega)
    if error > _POOR_FIT:
        warn(
            f"n_tau = {n_tau} does not resolve Delta_tau near τ = 0 and β: its points leave Δ(iω) open by {error:.1e} "
            "(relative), which error_estimate includes. Raise n_tau to β times the bath's largest energy, or more. "
            "If Delta_tau is a Fourier transform, the Matsubara mesh must reach well beyond that energy too."
        )
    return Delta_iw, error


def _repaired(spline: ByBlock, Delta_tau: ByBlock, fit: "_Exponentials", omega: np.ndarray) -> tuple[ByBlock, float]:
    columns = [values[fit.rows].reshape(len(fit.rows), -1) for values in Delta_tau.values()]
    total = np.sum([np.einsum("tii->t", values).real for values in Delta_tau.values()], axis=0)
    weights = fit.linear(np.hstack(columns).astype(complex).view(float), total).view(complex)
    residues = np.split(weights, np.cumsum([part.shape[1] for part in columns])[:-1], axis=1)
    Delta_iw, error = {}, 0.0
    for (block, values), part in zip(Delta_tau.items(), residues, strict=True):
        repair = fit.spline_deficit(part.reshape(-1, *values.shape[1:]))
        Delta_iw[block] = spline[block] + repair
        for i, stiffness in enumerate(_stiffness(omega, Delta_iw[block]).T):
            for weights in fit.extremes(values[:, i, i].real)[:2]:
                other = fit.spline_deficit(weights[:, None, None])[:, 0, 0]
                error = max(error, largest((other - repair[:, i, i]) / stiffness))
    return Delta_iw, error


def _stiffness(omega: np.ndarray, Delta: np.ndarray) -> np.ndarray:
    """ω + |Im Δ| for each frequency and orbital."""
    return omega[:, None] + np.abs(np.einsum("wii->wi", Delta).imag)


def _spline_loss(values: np.ndarray, beta: float) -> np.ndarray:
    """A bound on the spline's error in Δ(iω) for each orbital, from the first differences that it cannot follow."""
    steps = len(values) - 1
    order, diagonal = min(SPLINE_DEGREE + 1, steps), np.einsum("tii->ti", values).real
    loss = np.zeros(values.shape[1])
    for end in (diagonal, diagonal[::-1]):
        rough = np.abs(np.diff(end, order, axis=0))
        inner = rough[1:-1][:_NOISE_WINDOW]
        floor = _SIGNIFICANT * np.median(inner, axis=0) if len(inner) > _NOISE_WINDOW // 2 else 0.0
        # Noise, or the ringing of a cut-off Fourier sum, can hide a high difference, but hardly a drop in one step.
        drop, less_noise = np.abs(end[0] - end[1]), np.sqrt(2 / math.comb(2 * order, order))
        steep = drop > np.maximum(_STEEP * np.abs(end[0]), less_noise * floor)
        loss += np.where(rough[0] > floor, rough[0], np.where(steep, drop, 0))
    return _END_WEIGHT * beta / steps * loss


class _Exponentials:
    """Fits of Σ_k w_k / (iω − ε_k) to values at the times ``rows``, on a fixed grid of ε that is even in log |ε|."""

    def __init__(self, beta: float, n_tau: int, n_iw: int) -> None:
        self.beta, self.n_tau, self.n_iw = beta, n_tau, n_iw
        steps = n_tau - 1
        half = math.ceil(np.arcsinh(_REACH * steps) / _SPACING)
        self.energies = np.sinh(_SPACING * np.arange(-half, half + 1)) / beta
        near = np.geomspace(1, steps // 2 + 1, _TIMES_PER_END).round().astype(int) - 1
        self.rows = np.union1d(near, steps - near)
        self.kernel = tau_kernel(beta * self.rows / steps, self.energies, beta)
        # 1 for a level at zero and 0 for one at infinity, as a level's effect on Δ at the highest frequency there is.
        self.nearness = 1 / np.hypot(1, self.energies * beta / steps / np.pi)
        self._known: dict[bytes, tuple[np.ndarray, np.ndarray, float]] = {}  # orbitals are often equal

    def extremes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The positive weights of the fits with the nearest and the farthest levels, and the noise of ``values``."""
        size = largest(values)
        if size == 0:
            return 0 * self.energies, 0 * self.energies, 0.0
        target = values[self.rows] / size
        if target.tobytes() not in self._known:
            self._known[target.tobytes()] = self._fit(target)
        near, far, noise = self._known[target.tobytes()]
        return size * near, size * far, size * noise

    def _fit(self, target: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        best, misfit = _nonnegative(self.kernel, target)
        noise = max(misfit / np.sqrt(len(target)), ROUNDING)
        fits = []
        for cost in (1 - self.nearness, self.nearness):
            # At the best fit, the added row costs as much as _SLACK standard deviations at every point.
            row = cost * _SLACK * noise * np.sqrt(len(target)) / max(cost @ best, ROUNDING)
            fits.append(_nonnegative(np.vstack([self.kernel, row]), np.append(target, 0))[0])
        return fits[0], fits[1], noise

    def linear(self, columns: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Weights for each real column of values at ``rows``, by least squares that prefer the levels of ``total``.

        One linear map for all columns keeps the symmetries between them. The map amplifies rounding errors, so it is
        applied only to the combinations that the data really has, and to the halves even and odd under τ → β − τ.
        """
        prior, _, noise = self.extremes(total)
        weights = np.zeros((len(prior), columns.shape[1]))
        if not prior.any():
            return weights
        mirrored = largest(total - total[::-1]) <= _SYMMETRIC * largest(total)
        if mirrored:
            prior = (prior + prior[::-1]) / 2
        used = np.flatnonzero(prior)
        prior[used[0] : used[-1] + 1] += _OTHER_LEVELS * prior.max()
        left, strengths, right = np.linalg.svd(self.kernel * prior, full_matrices=False)
        gains = strengths / (strengths**2 + noise**2)

        def with_parity(values: np.ndarray, sign: int) -> np.ndarray:
            return (values + sign * values[::-1]) / 2 if mirrored else values

        for sign in (1, -1) if mirrored else (1,):
            shapes, sizes, combinations = np.linalg.svd(with_parity(columns, sign), full_matrices=False)
            kept = sizes > _SYMMETRIC * np.linalg.norm(columns)
            fitted = prior[:, None] * (right.T @ (gains[:, None] * (left.T @ (shapes * sizes)[:, kept])))
            weights += with_parity(fitted, sign) @ combinations[kept]
        return weights * columns.any(axis=0)

    def spline_deficit(self, residues: np.ndarray) -> np.ndarray:
        """The transform of a sum of poles, less that of the spline through its values in τ."""
        used = residues.any(axis=(1, 2))
        energies, residues = self.energies[used], residues[used]
        exact = pole_sum(energies, residues, 1j * matsubara(self.beta, self.n_iw))
        return exact - from_tau(pole_sum_in_tau(energies, residues, self.beta, self.n_tau), self.beta, self.n_iw)


def _nonnegative(matrix: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    return nnls(matrix, target, maxiter=100 * matrix.shape[1])
