"""The four-point function of a cluster, from its thermal states alone (Tanaka, Phys. Rev. B 99, 205133).

With R(ω) = 1/(H − E_n − iω), and the operators of each order in time,

    G2 = Σ_orders sign Σ_n p_n ⟨n| O₁ R(ω₁) O₂ R(ω₁ + ω₂) O₃ R(ω₁ + ω₂ + ω₃) O₄ |n⟩.

Each R is expanded in the few functions of `Resolvents`. So the sum over states does not see the size of the box.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ....linalg.lanes import WIDTH
from ....manybody.basis import Hamiltonian
from ....manybody.thermal.ensemble import Ensemble
from ....model.arrays import ROUNDING, Array, dagger
from ....model.workers import Workers
from .frequencies import Resolvents
from .legs import Leg, States, legs_of
from .middle import Middle
from .orderings import Orderings

_MOST_TASKS = 64
"""Each task returns all the sums, so there are no more than a large machine can use."""
_LOOSEST = 0.02
"""The tolerance of the rarest states, which leaves them their rough shape."""
_GRAM_FLOOR = 3e-7
"""Lengths down to this share of the largest can be told from the overlaps, which hold their squares."""


@dataclass(frozen=True)
class Bases:
    """The functions of the outer resolvents and of the middle one. Zero frequency is given times ``scale``."""

    fermionic: Resolvents
    bosonic: Resolvents
    scale: float

    @classmethod
    def for_reach(cls, beta: float, reach: int, scale: float, width: float, tolerance: float) -> Bases:
        """For operators with frequencies up to ``reach``·π/β, and energies within ± ``width``."""
        common = {"scale": scale, "width": width, "tolerance": tolerance}
        return cls(
            Resolvents(beta, reach, fermionic=True, **common),
            Resolvents(beta, 2 * reach, fermionic=False, **common),
            scale,
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of one entry."""
        return self.fermionic.size, self.bosonic.size + 1, self.fermionic.size


@dataclass(frozen=True)
class FourPoint:
    """``entries[label]`` has the three resolvents as its axes. ``two_point[a, b]`` is Σ p ⟨O_a† v O_b⟩."""

    beta: float
    bases: Bases
    orderings: Orderings
    entries: Array
    two_point: Array


def four_point(
    ensemble: Ensemble[Hamiltonian],
    orderings: Orderings,
    bases: Bases,
    tolerance: float,
    workers: Workers,
    seconds: Mapping[int, float],
    at_once: int,
) -> FourPoint:
    """From eigenstates. ``seconds`` is the rough cost of one in each sector, and ``at_once`` tasks are kept in memory.

    Of equivalent sectors only one is visited, and the sums are averaged over equivalent operators instead.
    """
    batches = _batches(ensemble, tolerance)
    tasks = [batches[first::_MOST_TASKS] for first in range(min(len(batches), _MOST_TASKS))]
    summer = _Summer(ensemble, orderings, bases, Middle(ensemble, bases.bosonic, bases.scale, tolerance))
    entries, two_point = summer.zeros()
    for first in range(0, len(tasks), at_once):
        wave = tasks[first : first + at_once]
        costs = [sum(seconds[batch.sector] * len(batch.energies) for batch in task) for task in wave]
        label = "G2" if len(wave) == len(tasks) else f"G2, step {first // at_once + 1} of {-(-len(tasks) // at_once)}"
        for four, two in workers.map(summer, wave, costs, label):
            entries += four
            two_point += two
        del four  # or it would stay beside the next wave
    computed = np.triu(orderings.labels >= 0)
    entries /= np.bincount(orderings.labels[computed])[:, None, None, None]
    for label in np.unique(orderings.labels[computed & ~orderings.adjoint & ~orderings.adjoint.T]):  # its own adjoint
        entries[label] = (entries[label] + entries[label].T.conj()) / 2
    labels = orderings.pair_labels.reshape(two_point.shape[:2])
    for label in np.unique(labels):
        two_point[labels == label] = two_point[labels == label].mean(axis=0)
    return FourPoint(ensemble.beta, bases, orderings, entries, two_point)


def _batches(ensemble: Ensemble[Hamiltonian], tolerance: float) -> list[States]:
    """Each state gets an equal share of the tolerance, so the rare ones need few vectors."""
    orbits, count = ensemble.hamiltonian.basis.orbits, sum(state.amplitudes.shape[1] for state in ensemble.states)
    batches = []
    for state in (state for state in ensemble.states if state.sector in orbits):
        assert state.energies is not None
        p = state.probabilities
        vectors, weights = state.amplitudes / np.sqrt(p), p * (1 + len(orbits[state.sector]))
        tolerances = np.clip(tolerance / (p * np.sqrt(count)), ROUNDING, _LOOSEST)
        for part in (slice(at, at + WIDTH) for at in range(0, len(p), WIDTH)):
            batches.append(
                States(state.sector, vectors[:, part], state.energies[part], weights[part], tolerances[part])
            )
    return batches


@dataclass(frozen=True)
class _Summer:
    ensemble: Ensemble[Hamiltonian]
    orderings: Orderings
    bases: Bases
    middle: Middle

    def zeros(self) -> tuple[Array, Array]:
        dtype, operators = self.ensemble.hamiltonian.dtype, 2 * self.orderings.n
        four = np.zeros((self.orderings.count, *self.bases.shape), dtype)
        return four, np.zeros((operators, operators, self.bases.fermionic.size), dtype)

    def __call__(self, task: Sequence[States]) -> tuple[Array, Array]:
        (four, two), count = self.zeros(), 2 * self.orderings.n
        used = np.unique(np.concatenate(self.orderings.groups) % count).tolist()
        for states in task:
            legs = {b: found for b in used if (found := legs_of(self.ensemble, states, b, self.bases.fermionic))}
            for a, b in ((a, b) for a in legs for b in legs if legs[a][0].sector == legs[b][0].sector):
                for weight, bra, ket in zip(states.weights, legs[a], legs[b], strict=True):
                    two[a, b] += weight * (bra.start.conj() @ ket.vectors) @ ket.values
            for group in self.orderings.groups:
                self.ensemble.hamiltonian.workers.checkpoint()
                self._add_group(four, states, legs, group)
        return four, two

    def _add_group(self, four: Array, states: States, legs: Mapping[int, list[Leg]], group: Array) -> None:
        basis, count = self.ensemble.hamiltonian.basis, 2 * self.orderings.n
        targets = {
            (a, b): basis.neighbour(legs[b][0].sector, a // 2, bool(a % 2))
            for a, b in (divmod(pair, count) for pair in group.tolist())
            if b in legs
        }
        pairs = [pair for pair, target in targets.items() if target >= 0]
        numbers = [count * a + b for a, b in pairs]
        for lane in range(len(states.energies)) if pairs else ():
            own = [legs[b][lane] for _, b in pairs]
            images = [
                basis.ladder(leg.sector, leg.vectors, a // 2, bool(a % 2))
                for (a, _), leg in zip(pairs, own, strict=True)
            ]
            vectors, mixing = _shortened(np.hstack(images), states.tolerances[lane])
            if len(mixing):
                middle = self.middle(targets[pairs[0]], vectors, states.energies[lane], states.tolerances[lane])
                for left, right, entry in _entries(own, mixing, *middle, states.weights[lane]):
                    where = numbers[left], numbers[right]
                    if (label := self.orderings.labels[where]) >= 0:
                        four[label] += entry.T.conj() if self.orderings.adjoint[where] else entry


def _entries(
    legs: Sequence[Leg], mixing: Array, matrices: Array, close: Array, factors: Array, weight: float
) -> Iterator[tuple[int, int, Array]]:
    """One state's entry for each two of the pairs, the first no later than the second, from what `Middle` gives.

    The legs' few vectors give way to the many functions one index at a time, and last of all.
    """
    lengths, size = np.array([len(leg.values) for leg in legs]), legs[0].values.shape[1]
    present = np.arange(lengths.max()) < lengths[:, None]
    values, slopes = np.zeros((2, *present.shape, size), mixing.dtype)
    values[present], slopes[present] = np.vstack([leg.values for leg in legs]), np.vstack([leg.slopes for leg in legs])
    padded = np.zeros((len(mixing), *present.shape), mixing.dtype)
    padded[:, present] = mixing
    padded = padded.swapaxes(0, 1)
    kets = matrices.swapaxes(0, 1).reshape(-1, len(mixing)) @ padded
    kets = kets.reshape(len(legs), len(mixing), -1)
    near, steep = close @ padded @ values, weight * factors[:, None] * (close @ padded @ slopes)
    for left in range(len(legs)):
        inner = (dagger(padded[left]) @ kets[left:]).reshape(len(legs) - left, -1, present.shape[1]) @ values[left:]
        entries = (weight * dagger(values[left])) @ inner.reshape(len(inner), present.shape[1], -1)
        entries = entries.reshape(len(inner), size, -1, size)
        if len(factors):
            entries[:, :, -1] += dagger(steep[left]) @ near[left:] + dagger(near[left]) @ steep[left:]
        for right, entry in enumerate(entries, left):
            yield left, right, entry


def _shortened(columns: Array, tolerance: float) -> tuple[Array, Array]:
    """Fewer vectors, and the matrix with orthonormal rows that gives the ``columns`` from them."""
    if not columns.size:
        return columns, np.zeros((0, columns.shape[1]))
    if tolerance > _GRAM_FLOOR * np.linalg.norm(columns, axis=0).max():
        squares, axes = np.linalg.eigh(dagger(columns) @ columns)
        rows = dagger(axes[:, squares > tolerance**2])
    else:
        _, lengths, rows = np.linalg.svd(np.linalg.qr(columns, mode="r"), full_matrices=False)
        rows = rows[lengths > tolerance]
    return columns @ dagger(rows), rows
