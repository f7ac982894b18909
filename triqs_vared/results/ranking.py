"""Approximations to one problem, in the order of their free energies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from .observables import Observables
from .parameters import EffectiveModel

_COLUMNS = {
    "occupation": "n",
    "double_occupancy": "double",
    "spin": "S",
    "bath_occupation": "n_bath",
    "bond_strength": "bond",
    "energy": "energy",
    "entropy": "entropy",
}


@dataclass(frozen=True, eq=False)
class Row:
    """One flavour's state. Hartree-Fock has no ``effective_model``."""

    observables: Observables
    effective_model: EffectiveModel | None
    converged: bool

    @property
    def free_energy(self) -> float:
        """Φ̃ minus the free energy of the uncoupled bath."""
        return self.observables.free_energy


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Mapping[str, Row]):
    """A mapping from flavour to `Row`, with the lowest free energy first. It prints as a table."""

    _rows: dict[str, Row]

    def __getitem__(self, flavour: str) -> Row:
        return self._rows[flavour]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def best(self) -> str:
        """The flavour with the lowest free energy."""
        return next(iter(self))

    def as_dict(self) -> dict[str, dict[str, float]]:
        """Plain numbers by flavour and name, ready for JSON or a data frame."""
        return {flavour: row.observables.as_dict() for flavour, row in self.items()}

    def __repr__(self) -> str:
        data = self.as_dict()
        columns = [name for name in _COLUMNS if name in data[self.best]]
        heads = "".join(f"{_COLUMNS[name]:>12}" for name in columns)
        lines = [f"{'flavour':<13}{'free energy':>13}{'above best':>12}{heads}"]
        for flavour, row in self.items():
            excess = row.free_energy - self[self.best].free_energy
            cells = "".join(f"{round(data[flavour][name], 4) + 0.0:12.4f}" for name in columns)
            note = "" if row.converged else "  not converged"
            lines.append(f"{flavour:<13}{row.free_energy:13.6f}{excess:12.6f}{cells}{note}")
        return "\n".join(lines)
