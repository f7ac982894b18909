"""The checked options of a solve."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..methods.cost import MOST_SECONDS
from ..methods.task import Task
from ..methods.variational.ansatz import Ansatz
from ..model.input.checks import choice, positive_number, whole_number
from ..model.model import Model, Sites
from ..model.problem import ProblemData
from ..results.state import VariationalState
from ..runtime.machine import MemoryLimit

_CHOICES = {
    "method": ("variational", "fit", "rhf", "uhf"),
    "mixing": ("all", "bath"),
    "dynamics": ("auto", "variational", "fit"),
    "engine": ("auto", "native", "atom_diag"),
    "ansatz": ("general", "paper"),
}
_TOLERANCE_SECONDS = 600.0
"""Each bath site multiplies the time, so a tolerance out of reach needs some limit."""
_MOST_BYTES = 6e9
"""The memory that a step may be expected to need, unless a tolerance asks for more. A laptop has that much."""
_MOST_UNSAMPLED = 4
"""Up to two orbitals, diagonalization has three digits before a sample has two."""
_STEEPEST_WEIGHT = 4
"""With a steeper weight the fit sees the first frequency alone."""


@dataclass(frozen=True)
class Options:
    """See `solve`."""

    n_bath: int | Mapping[str, int] | None = None
    method: str = "variational"
    mixing: str = "all"
    dynamics: str = "auto"
    fit_weight: float = 1
    correction: bool | None = None
    engine: str = "auto"
    ansatz: str = "general"
    chebyshev: int | None = None
    tolerance: float | None = None
    max_time: float | None = None
    max_memory: float | None = None
    threads: int | None = None
    symmetrize: bool | None = None
    loc_n_min: int | None = None
    loc_n_max: int | None = None
    excitations: int | None = None
    sampling: bool | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            choice(getattr(self, name), name, choices)
        if isinstance(self.n_bath, Mapping):
            counts = {block: whole_number(count, f"n_bath[{block!r}]", 0) for block, count in self.n_bath.items()}
            object.__setattr__(self, "n_bath", counts)
        elif self.n_bath is not None:
            object.__setattr__(self, "n_bath", whole_number(self.n_bath, "n_bath", 0))
        for name, least in (("chebyshev", 1), ("threads", 1), ("loc_n_min", 0), ("loc_n_max", 0), ("excitations", 0)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(getattr(self, name), name, least))
        for name in ("tolerance", "max_time", "max_memory"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive_number(getattr(self, name), name, infinite=True))
        if not isinstance(self.fit_weight, numbers.Real):
            raise TypeError(f"fit_weight must be a number, not {type(self.fit_weight).__name__}.")
        if not 0 <= self.fit_weight <= _STEEPEST_WEIGHT:
            raise ValueError(f"fit_weight is {self.fit_weight}. It is the p of the weight ω⁻ᵖ: use 0, 1 or 2.")
        object.__setattr__(self, "fit_weight", float(self.fit_weight))
        for name in ("correction", "symmetrize", "sampling"):
            if (value := getattr(self, name)) is not None:
                if not isinstance(value, bool | np.bool_):
                    raise TypeError(f"{name} must be True, False or None, not {value!r}.")
                object.__setattr__(self, name, bool(value))
        self._check_combinations()

    @property
    def is_mean_field(self) -> bool:
        return self.method in ("rhf", "uhf")

    @property
    def uses_paper_ansatz(self) -> bool:
        return self.method == "fit" or (self.method == "variational" and self.ansatz == "paper")

    @property
    def seconds(self) -> float | None:
        """The time limit."""
        return self.max_time or (_TOLERANCE_SECONDS if self.tolerance else None)

    @property
    def is_adaptive(self) -> bool:
        """The paper's methods, and the dense engine, keep equal shares."""
        is_default = (self.method, self.dynamics, self.ansatz) == ("variational", "auto", "general")
        return is_default and self.engine != "atom_diag" and (self.n_bath is None or bool(self.tolerance))

    def may_select(self, model: Model) -> bool:
        """Whether the user has left it to the solver to use a selected basis."""
        is_free = self.excitations is None and self.n_bath is None
        return is_free and self.obstacle_to_excitations(model.n_spin_orbitals) is None

    def may_sample(self, model: Model) -> bool:
        """Whether the user has asked for sampled diagrams, or left it to the solver where they can win."""
        can_win = model.n_spin_orbitals > _MOST_UNSAMPLED and not model.is_cold and bool(model.pairs)
        return self.sampling or (self.sampling is None and can_win and self.may_select(model))

    def obstacle_to_sampling(self, n_spin_orbitals: int) -> str | None:
        """The option, if any, that asks for diagonalization."""
        named = [name for name in ("n_bath", "excitations") if getattr(self, name) is not None]
        return next(iter(named), None) or self.obstacle_to_excitations(n_spin_orbitals)

    def task(
        self, problem: ProblemData, model: Model, residual: float, limit: MemoryLimit, wanted: Sites | None = None
    ) -> Task:
        return Task(
            problem,
            model,
            residual,
            limit,
            wanted,
            charges=self.charges(model.n_spin_orbitals),
            correction=False if self.correction is None and not self._corrects_by_default else self.correction,
            engine=self.engine,
            fit_weight=self.fit_weight if "fit" in (self.method, self.dynamics) else None,
            most_seconds=np.inf if self.tolerance else MOST_SECONDS,
            most_bytes=np.inf if self.tolerance else _MOST_BYTES,
        )

    def ansatz_from(self, start: VariationalState | None = None) -> Ansatz:
        return Ansatz(self.ansatz if self.method == "variational" else self.method, self.mixing, self.chebyshev, start)

    @property
    def _corrects_by_default(self) -> bool:
        return self.method == "variational" and self.dynamics != "variational"

    def charges(self, n_spin_orbitals: int) -> tuple[int, int] | None:
        """The fewest and the most electrons that an impurity of this size may hold, or None if any number will do."""
        fewest, most = (
            self.loc_n_min or 0,
            min(n_spin_orbitals if self.loc_n_max is None else self.loc_n_max, n_spin_orbitals),
        )
        if fewest > most:
            raise ValueError(f"loc_n_min is {fewest}, but the impurity may hold {most} electrons at most. Lower it.")
        if (fewest, most) == (0, n_spin_orbitals):
            return None
        if fewest == most:
            raise ValueError(f"loc_n_min and loc_n_max allow the charge {most} alone, so G vanishes. Widen the range.")
        if self.is_mean_field or self.dynamics == "variational":
            name = f'method="{self.method}"' if self.is_mean_field else 'dynamics="variational"'
            raise ValueError(
                f"loc_n_min and loc_n_max need a fitted cluster, which {name} has not. Leave it or them out."
            )
        return fewest, most

    def obstacle_to_excitations(self, n_spin_orbitals: int) -> str | None:
        """The option, if any, that a selected basis cannot honour on an impurity of this size."""
        obstacles = {
            f'method="{self.method}"': self.method != "variational",
            f'dynamics="{self.dynamics}"': self.dynamics == "fit" or (self.dynamics != "auto" and not self.excitations),
            'ansatz="paper"': self.ansatz == "paper",
            'engine="atom_diag"': self.engine == "atom_diag",
            "correction=True": bool(self.correction),
            "loc_n_min or loc_n_max": self.charges(n_spin_orbitals) is not None,
        }
        return next((name for name, applies in obstacles.items() if applies), None)

    def _check_combinations(self) -> None:
        if self.is_mean_field and (self.correction or self.tolerance):
            name = "correction" if self.correction else "tolerance"
            raise ValueError(f'{name} needs a cluster, which method="{self.method}" has not. Leave one of them out.')
        if self.method != "variational" and self.dynamics == "variational":
            raise ValueError(f'dynamics="variational" needs method="variational", not "{self.method}".')
        if self.chebyshev is not None and not self.uses_paper_ansatz:
            raise ValueError('chebyshev restricts the ansatz of the paper. Add ansatz="paper" or method="fit".')
        if self.correction and self.dynamics == "variational" and (self.mixing == "all" or self.ansatz == "paper"):
            raise ValueError(
                'correction=True needs a cluster with the true impurity. With dynamics="variational", '
                'use mixing="bath" and ansatz="general".'
            )
