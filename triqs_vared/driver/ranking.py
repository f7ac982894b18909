"""Several approximations to one problem, compared by the upper bounds that they give on its free energy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from ..model.accuracy import warn
from ..model.checks import whole_number
from ..model.problem import ImpurityProblem
from ..results.observables import Observables, observables, paired_modes
from ..results.parameters import EffectiveModel, effective_model
from ..results.state import VariationalState
from ..variational.methods import paper_state
from .options import Options
from .parallel import Team, default_threads
from .run import Run
from .sizing import memory_limit
from .solve import _build_model, _check_types
from .stages import Stage

FLAVOURS = (
    *("uhf", "rhf"),
    *("fit0,bath", "fit1,bath", "fit2,bath", "fit0,all", "fit1,all", "fit2,all"),
    *("var,bath", "var,all", "general,bath", "general,all"),
)
"""The rows of the paper's Table II, and the general ansatz."""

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


def rank(
    problem: ImpurityProblem,
    n_bath: int = 1,
    *,
    flavours: Iterable[str] = FLAVOURS,
    chebyshev: int | None = None,
    spin_pairs: Any = None,
    engine: str = "auto",
    max_memory: float | None = None,
    threads: int | None = None,
) -> Ranking:
    """The free energy and the observables of each flavour. No Green's function is computed.

    Args:
        problem: What to solve.
        n_bath: Bath sites per orbital in the clusters.
        flavours: Any of "uhf" and "rhf", and of "fit0", "fit1", "fit2" (the Matsubara fits with weight ω⁻ᵖ), "var"
            (the paper's ansatz) and "general" (the default of `solve`), each followed by the mixing: ",bath" or
            ",all".
        chebyshev: As in `solve`, for the "fit" and "var" flavours.
        spin_pairs: As in `Result.observables`.
        engine: As in `solve`.
        max_memory: As in `solve`.
        threads: As in `solve`.
    """
    _check_types(problem, None)
    n_bath = whole_number(n_bath, "n_bath", 0)
    shared = Options(method="fit", engine=engine, chebyshev=chebyshev, max_memory=max_memory, threads=threads)
    wanted = {flavour: _options(flavour, shared) for flavour in _checked(flavours)}
    paired_modes(problem, spin_pairs)
    workers = Team(shared.threads or default_threads(None))
    states: dict[str, VariationalState] = {}
    with threadpool_limits(1):
        model, residual = _build_model(problem, None, None)
        template = Stage(problem, model, shared, n_bath)
        if not all(options.is_mean_field for options in wanted.values()):
            Run(template, residual, None, workers, shared.max_memory or memory_limit(1)).check_memory(template)
        fit, solver = cache(template.plain_fit), template.solver(workers)
        for flavour, options in wanted.items():
            stage = Stage(problem, model, options, n_bath)
            if stage.is_exact:
                exact = (state for state in states.values() if state.cluster is not None)
                states[flavour] = next(exact, None) or stage.state(workers, None)
            elif options.uses_paper_ansatz:
                vary = options.method == "variational"
                fits = [fit(p) for p in (_promising(states, options.mixing) if vary else [options.fit_weight])]
                states[flavour] = paper_state(solver, fits, options.mixing, options.chebyshev, vary=vary)
            else:
                states[flavour] = stage.state(workers, None)
    if stalled := [flavour for flavour, state in states.items() if not state.converged]:
        message = f"The search did not converge for {stalled}. Their free energies are still upper bounds."
        warn(message)
    rows = {}
    for flavour, state in sorted(states.items(), key=lambda item: item[1].free_energy):
        cluster = None if state.cluster is None else effective_model(problem._blocks, state)
        rows[flavour] = Row(observables(problem, state, spin_pairs), cluster, state.converged)
    return Ranking(rows)


def _checked(flavours: Any) -> list[str]:
    """The flavours in the order of `FLAVOURS`, which has the fits before the searches that start from them."""
    if isinstance(flavours, str) or not isinstance(flavours, Iterable):
        raise TypeError(f'flavours must be a list of names such as ["uhf", "var,all"], not {flavours!r}.')
    names = list(flavours)
    if not names or any(name not in FLAVOURS for name in names):
        raise ValueError(f"flavours is {names}, but must hold one or more of {FLAVOURS}.")
    return [name for name in FLAVOURS if name in names]


def _options(flavour: str, shared: Options) -> Options:
    kind, _, mixing = flavour.partition(",")
    if not mixing:
        return Options(method=kind)
    if kind == "general":
        return Options(mixing=mixing, engine=shared.engine)
    common: dict[str, Any] = {"mixing": mixing, "engine": shared.engine, "chebyshev": shared.chebyshev}
    return (
        Options(ansatz="paper", **common) if kind == "var" else Options(method="fit", fit_weight=int(kind[3]), **common)
    )


def _promising(states: dict[str, VariationalState], mixing: str) -> list[int]:
    """The powers of the fits that may be the best start: of those already embedded, only the lowest."""
    known = {p: states[name].free_energy for p in (0, 1, 2) if (name := f"fit{p},{mixing}") in states}
    return [p for p in (0, 1, 2) if p not in known or known[p] == min(known.values())]
