"""Static observables of the original model in a variational state."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..model.arrays import Array, largest
from ..model.functions.fermi import fermi
from ..model.problem import ProblemData
from ..model.structure import BlockStructure
from .state import VariationalState

_SPIN_WORD = re.compile(r"(?<![a-z])(up|down|dn|do|↑|↓)(?![a-z])", re.IGNORECASE)
_SPIN_MATRICES = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
_SAME_FIELD = 1e-5
"""Weiss fields that agree to this fraction of their size are those of two spins."""
_PAIR_FORMAT = 'pairs of blocks, as in [("up", "dn")], or of spin-orbitals, as in [(("ud", 0), ("ud", 1))]'


@dataclass(frozen=True)
class Observables:
    """Thermal averages, summed over spins and orbitals.

    ``free_energy``, ``energy`` and ``entropy`` are those of impurity and bath together, less those of the uncoupled
    bath, so they stay finite for a continuous bath. They obey free_energy = energy − entropy / β.

    Attributes:
        occupation: The number of electrons on the impurity.
        bath_occupation: The number of electrons in the bath's levels. For Matsubara input these are the levels of
            the pole model, and only ``bath_occupation_change`` has a meaning of its own.
        bath_occupation_change: The same, less that of the uncoupled bath.
        bond_strength: −⟨Σ V_ik d†_i c_k + h.c.⟩, the energy that hopping between impurity and bath gains.
    """

    occupation: float
    bath_occupation: float
    bath_occupation_change: float
    bond_strength: float
    _beta: float = field(repr=False)
    _free_energy: Callable[[], float] = field(repr=False, compare=False)
    _entropy: Callable[[], float] = field(repr=False, compare=False)
    _has_entropy: Callable[[], bool] = field(repr=False, compare=False)
    _double_occupancy: float | None = field(repr=False)
    _spin_squared: float | None = field(repr=False)

    @property
    def free_energy(self) -> float:
        """Φ̃."""
        return self._free_energy()

    @property
    def entropy(self) -> float:
        """In units of k_B. It may take a solve of its own, as `Result.entropy` does, and so may `energy`."""
        return self._entropy()

    @property
    def energy(self) -> float:
        """⟨H⟩, where H includes −μN."""
        return self.free_energy + self.entropy / self._beta

    @property
    def has_spin(self) -> bool:
        """Whether it is known which spin-orbitals pair up, as `double_occupancy` and `spin` require."""
        return self._spin_squared is not None

    @property
    def double_occupancy(self) -> float:
        """Σ_m ⟨n_m↑ n_m↓⟩ over the impurity's orbitals."""
        return _known(self._double_occupancy, "double_occupancy")

    @property
    def spin(self) -> float:
        """The impurity's S, defined by S(S + 1) = ⟨Ŝ²⟩."""
        return float(np.sqrt(_known(self._spin_squared, "spin") + 0.25) - 0.5)

    def as_dict(self) -> dict[str, float]:
        """Every available quantity by name."""
        return {name: getattr(self, name) for name in (*self._quick, "energy", "entropy")}

    @property
    def _quick(self) -> list[str]:
        names = ["occupation", *(["double_occupancy", "spin"] if self.has_spin else [])]
        return [*names, "bath_occupation", "bath_occupation_change", "bond_strength", "free_energy"]

    def __str__(self) -> str:
        values = self.as_dict() if self._has_entropy() else {name: getattr(self, name) for name in self._quick}
        lines = [f"{name.replace('_', ' '):<23}{value:14.6f}" for name, value in values.items()]
        return "\n".join(
            lines + ["energy and entropy are not computed until they are read"] * ("entropy" not in values)
        )


def observables(
    problem: ProblemData,
    state: VariationalState,
    spin_pairs: Any = None,
    free_energy: Callable[[], float] | None = None,
    entropy: Callable[[], float] | None = None,
    has_entropy: Callable[[], bool] | None = None,
) -> Observables:
    """Those of ``problem`` in ``state``, but for what is given. `paired_modes` has the pairs."""
    pairs = paired_modes(problem, spin_pairs)
    if problem.poles is None:
        baths = zip(state.model.symmetry.copies, state.model.baths, strict=True)
        uncoupled = sum(copies * fermi(bath.energies, problem.beta).sum() for copies, bath in baths)
    else:  # the model has dropped the levels that do not couple
        uncoupled = sum(fermi(bath.energies, problem.beta).sum() for bath in problem.poles.values())
    return Observables(
        occupation=float(np.trace(state.density).real),
        bath_occupation=float(uncoupled + state.bath_occupation),
        bath_occupation_change=state.bath_occupation,
        bond_strength=0.0 - state.hybridization_energy,
        _free_energy=free_energy or partial(float, state.free_energy + problem.interaction.constant.real),
        _has_entropy=has_entropy or partial(bool, True),
        _beta=problem.beta,
        _entropy=entropy or partial(float, state.entropy),
        _double_occupancy=None if pairs is None else _double_occupancy(state, pairs),
        _spin_squared=None if pairs is None else _spin_squared(state, pairs),
    )


def paired_modes(problem: ProblemData, spin_pairs: Any) -> list[tuple[int, int]] | None:
    """The numbers of each orbital's up and down spin-orbital, or None if they are not given and cannot be guessed.

    ``spin_pairs`` lists pairs of block names, or of (block, index). Orbitals that it leaves out do not count.
    """
    blocks = problem.structure
    if spin_pairs is None:
        spin_pairs = _pairs_by_name(blocks) or _twin_blocks(problem)
        if not spin_pairs:
            return None
    try:
        sides = [(_modes(up, blocks), _modes(down, blocks)) for up, down in map(_two, spin_pairs)]
    except TypeError as error:
        raise TypeError(f"spin_pairs must be a list of {_PAIR_FORMAT}, not {spin_pairs!r}.") from error
    if any(len(up) != len(down) for up, down in sides):
        raise ValueError("spin_pairs pairs blocks of different sizes. Pair their spin-orbitals one by one instead.")
    pairs = [pair for up, down in sides for pair in zip(up, down, strict=True)]
    if not pairs or len(np.unique(pairs)) != 2 * len(pairs):
        raise ValueError(f"spin_pairs is empty or names a spin-orbital twice. Pass distinct {_PAIR_FORMAT}.")
    return pairs


def _two(pair: Any) -> tuple[Any, Any]:
    if isinstance(pair, str) or len(pair) != 2:
        raise TypeError(f"{pair!r} is not a pair.")
    return pair[0], pair[1]


def _modes(item: Any, blocks: BlockStructure) -> list[int]:
    if isinstance(item, str):
        found = [mode for mode, (block, _) in enumerate(blocks.labels) if block == item]
    else:
        found = [mode for mode, label in enumerate(blocks.labels) if label == _two(item)]
    if not found:
        sizes = dict(zip(blocks.names, blocks.sizes, strict=True))
        raise ValueError(f"spin_pairs names {item!r}, which does not exist. Use these blocks and sizes: {sizes}.")
    return found


def _pairs_by_name(blocks: BlockStructure) -> list[tuple[str, str]]:
    """Blocks whose names differ in a word for the spin alone, if every block has such a partner."""
    groups: dict[tuple[str, int], list[tuple[bool, str]]] = {}
    for name, size in zip(blocks.names, blocks.sizes, strict=True):
        words = _SPIN_WORD.findall(name)
        if len(words) != 1:
            return []
        groups.setdefault((_SPIN_WORD.sub("↕", name), size), []).append((words[0].lower() not in ("up", "↑"), name))
    ordered = [sorted(group) for group in groups.values()]
    if any([is_down for is_down, _ in group] != [False, True] for group in ordered):
        return []
    return [(up, down) for (_, up), (_, down) in ordered]


def _twin_blocks(problem: ProblemData) -> list[tuple[str, ...]]:
    """The only two blocks, if they have the same G0. Blocks named "ud…" hold both spins by TRIQS's convention."""
    names = problem.structure.names
    if len(names) != 2 or any(name.startswith("ud") for name in names):
        return []
    first, second = (problem.weiss[name] for name in names)
    return [names] if first.shape == second.shape and largest(first - second) <= _SAME_FIELD * largest(first) else []


def _double_occupancy(state: VariationalState, pairs: list[tuple[int, int]]) -> float:
    (u, d), density = np.transpose(pairs), state.density
    cumulant = state.cumulant.matrix.diagonal()[u * len(density) + d]
    return float(np.sum(density[u, u] * density[d, d] - density[u, d] * density[d, u] + cumulant).real)


def _spin_squared(state: VariationalState, pairs: list[tuple[int, int]]) -> float:
    spin: Array = np.zeros((3, *state.density.shape), complex)
    for pair in np.array(pairs):
        spin[:, pair[:, None], pair] = _SPIN_MATRICES
    (k, l, i, j), filled = state.cumulant.indices.T, spin @ state.density
    mean = np.einsum("aij,aji->", spin - filled, filled) + np.sum(np.einsum("aii->a", filled) ** 2)
    return float((mean + sum((s[i, k] * s[j, l]) @ state.cumulant.values for s in spin)).real)


def _known(value: float | None, name: str) -> float:
    if value is None:
        raise ValueError(
            f"{name} needs to know which spin-orbitals are the two spins of an orbital, and the block names do not "
            f"tell. Pass spin_pairs: {_PAIR_FORMAT}."
        )
    return value
