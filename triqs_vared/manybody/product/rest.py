"""The free part R of the one-particle space, and its self-consistent mean field.

With R the whole space, this is Hartree-Fock theory.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.arrays import Array, complement, dagger, hermitian, largest
from ...model.functions.fermi import fermi, fermi_entropy
from ...model.model import Model

_COLDEST = 1e-8
"""At β = ∞, this temperature over the model's scale lets a level at the Fermi energy take a fractional filling."""

MAX_MIXING_STEPS = 400
"""A limit of work, which only a mean field that creeps along a soft direction reaches."""
_HISTORY = 8
"""The earlier steps that the mixing uses. Older ones were taken too far away to tell the local slope."""
_FIRST_LENGTH = 0.5
"""The share of the way to the mean field with which plain mixing begins, before it adapts."""
_LENGTHEN, _SHORTEN = 4, 3
"""Factors on that share before a plain step and after a failed one. They differ, so that it does not cycle."""
_SHORTEST = 1e-13
"""A smaller share would move the potential by rounding alone."""
_ROUNDING = 1e-14
"""The relative error of a sum of eigenvalues. A smaller rise of the free energy, or a smaller step, means nothing."""
_SELF_CONSISTENT = 1e-10
"""The residual, over the model's scale, at which mixing stops: the gradient of Φ̃ is wrong in first order of it."""
_CONVERGED = 1e-5
"""The residual, over the model's scale, that still counts as converged: Φ̃ itself is wrong only by its square."""
_DEPENDENT = 1e-10
"""Combinations of earlier steps this far below the largest are rounding, which the mixing must not amplify."""
_CLOSE = 1e-6
"""Below this β × gap the Fermi function's derivative replaces its difference quotient, which loses its digits."""


@dataclass(frozen=True)
class Rest:
    """The Gaussian state of one channel under h + ``potential`` (on the impurity), projected on R."""

    potential: Array
    energies: Array
    orbitals: Array
    beta: float

    @property
    def filling(self) -> Array:
        return fermi(self.energies, self.beta)

    @property
    def entropy(self) -> float:
        return fermi_entropy(self.energies, self.beta)

    def density(self, rows: slice = slice(None)) -> Array:
        return (self.orbitals[rows] * self.filling) @ dagger(self.orbitals[rows])

    @property
    def impurity_density(self) -> Array:
        return self.density(slice(len(self.potential)))

    def response(self, perturbation: Array) -> Array:
        """The first-order change of the density matrix, all in the basis of ``orbitals``."""
        f, gaps = self.filling, self.energies[:, None] - self.energies
        close = np.abs(self.beta * gaps) < _CLOSE
        return perturbation * np.where(close, -self.beta * f * (1 - f), (f[:, None] - f) / np.where(close, 1, gaps))


class RestSpace:
    """The complement of the cluster's orbitals in every channel."""

    def __init__(self, model: Model, orbitals: Sequence[Array]) -> None:
        self.model = model
        self.beta = min(model.beta, 1 / (_COLDEST * model.scale))
        self.bases = [complement(q) if q.size else np.eye(len(q)) for q in orbitals]
        self.blocks = [dagger(p) @ bath.hamiltonian() @ p for p, bath in zip(self.bases, model.baths, strict=True)]

    def fill(self, potentials: Sequence[Array]) -> list[Rest]:
        rests = []
        for basis, block, potential in zip(self.bases, self.blocks, potentials, strict=True):
            impurity = basis[: len(potential)]
            energies, vectors = np.linalg.eigh(block + dagger(impurity) @ potential @ impurity)
            rests.append(Rest(potential, energies, basis @ vectors, self.beta))
        return rests

    def relax(
        self, background: Sequence[Array], potentials: Sequence[Array], steps: int = MAX_MIXING_STEPS
    ) -> tuple[list[Rest], bool]:
        """The best rest beside a cluster that puts the density ``background`` on the impurity, and if it converged.

        Anderson mixing, with only those steps accepted that lower the free energy. Moving the potential towards the
        mean field always does, so that is the fallback.
        """
        model = self.model
        cuts = np.cumsum([p.size for p in potentials])[:-1]

        def attempt(x: Array) -> tuple[float, Array, list[Rest]]:
            parts = [hermitian(part.reshape(p.shape)) for part, p in zip(np.split(x, cuts), potentials, strict=True)]
            rests = self.fill([p if np.iscomplexobj(b) else p.real for p, b in zip(parts, self.blocks, strict=True)])
            own = [rest.impurity_density for rest in rests]
            total = [a + b for a, b in zip(own, background, strict=True)]
            fields = model.fields(total)
            value = sum(
                copies
                * (r.energies @ r.filling - r.entropy / self.beta + (np.vdot(t, f) / 2 - np.vdot(n, r.potential)).real)
                for copies, r, n, t, f in zip(model.symmetry.copies, rests, own, total, fields, strict=True)
            )
            return float(value), np.concatenate([f.ravel() for f in fields]) - x, rests

        x = np.concatenate([p.ravel() for p in potentials])
        value, residual, rests = attempt(x)
        rounding = _ROUNDING * sum(np.abs(rest.energies).sum() for rest in rests) * max(model.symmetry.copies)
        history: list[tuple[Array, Array]] = []
        length = _FIRST_LENGTH
        for _ in range(steps):
            if largest(residual) < _SELF_CONSISTENT * model.scale:
                break
            step = _anderson(history, x, residual) if history else None
            trial = None if step is None else attempt(x + step)
            if trial is None or trial[0] > value + rounding:
                history, length = history[-1:], min(_LENGTHEN * length, 1.0)
                while (trial := attempt(x + length * residual))[0] > value + rounding and length > _SHORTEST:
                    length /= _SHORTEN
                step = length * residual
            assert step is not None and trial is not None
            history = [*history[-_HISTORY:], (x, residual)]
            x, (value, residual, rests) = x + step, trial
            if largest(step) < _ROUNDING * model.scale:
                break
        return rests, largest(residual) < _CONVERGED * model.scale


def _anderson(history: list[tuple[Array, Array]], x: Array, residual: Array) -> Array:
    moves, changes = (np.array([new - old[i] for old in history]) for i, new in enumerate((x, residual)))
    stacked = np.hstack([changes.real, changes.imag]).T
    mix = np.linalg.lstsq(stacked, np.concatenate([residual.real, residual.imag]), rcond=_DEPENDENT)[0]
    return residual / 2 - mix @ (moves + changes / 2)
