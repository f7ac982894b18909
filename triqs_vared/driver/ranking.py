"""Several approximations to one problem, compared by the upper bounds that they give on its free energy."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache, partial
from typing import Any

from threadpoolctl import threadpool_limits

from ..bath.build import build_model
from ..methods.cluster.planning.step import checked_step
from ..methods.variational.ansatz import paper_state
from ..model.accuracy import warn
from ..model.input.checks import whole_number
from ..model.problem import ImpurityProblem, data_of
from ..results.observables import observables, paired_modes
from ..results.parameters import effective_model
from ..results.ranking import Ranking, Row
from ..results.state import VariationalState
from ..runtime.machine import default_threads, memory_limit
from ..runtime.parallel import Scheduler
from .options import Options
from .size import check_undivided
from .solve import check_types

FLAVOURS = (
    *("uhf", "rhf"),
    *("fit0,bath", "fit1,bath", "fit2,bath", "fit0,all", "fit1,all", "fit2,all"),
    *("var,bath", "var,all", "general,bath", "general,all"),
)
"""The rows of the paper's Table II, and the general ansatz."""


def rank_methods(
    problem: ImpurityProblem,
    n_bath: int = 1,
    *,
    flavours: Iterable[str] = FLAVOURS,
    chebyshev: int | None = None,
    spin_pairs: Any = None,
    engine: str = "auto",
    max_memory: float | None = None,
    threads: int | None = None,
    symmetrize: bool | None = None,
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
        symmetrize: As in `solve`.
    """
    check_types(problem, None)
    n_bath, data = whole_number(n_bath, "n_bath", 0), data_of(problem)
    data.refuse_pairing("rank_methods", "Compare the free_energy of several solves.")
    shared = Options(
        method="fit", engine=engine, chebyshev=chebyshev, max_memory=max_memory, threads=threads, symmetrize=symmetrize
    )
    wanted = {flavour: _options(flavour, shared) for flavour in _checked(flavours)}
    if not all(options.is_mean_field for options in wanted.values()):
        check_undivided(data, "rank_methods", 'Rank each independent part by itself, or pass flavours=["uhf", "rhf"]')
    paired_modes(data, spin_pairs)
    states: dict[str, VariationalState] = {}
    with threadpool_limits(1):
        built, limit, threads = build_model(data, symmetrize=shared.symmetrize), memory_limit(shared.max_memory), 1
        common = shared.task(data, *built, limit)
        sites = common.model.sites(n_bath)
        fit = cache(partial(common.plain_fit, sites))
        if not all(options.is_mean_field for options in wanted.values()):
            threads = checked_step(common, sites).cost.memory.threads(shared.threads or default_threads(), limit)
        solver = common.solver(Scheduler(threads))
        for flavour, options in wanted.items():
            search = partial(options.ansatz_from().state, common, solver, sites)
            if common.is_exact(sites) and not options.is_mean_field:
                states[flavour] = (
                    next((state for state in states.values() if state.cluster is not None), None) or search()
                )
            elif options.uses_paper_ansatz:
                vary = options.method == "variational"
                fits = [fit(p) for p in (_promising(states, options.mixing) if vary else [options.fit_weight])]
                states[flavour] = paper_state(solver, fits, options.mixing, options.chebyshev, vary=vary)
            else:
                states[flavour] = search()
    if stalled := [flavour for flavour, state in states.items() if not state.converged]:
        message = f"The search did not converge for {stalled}. Their free energies are still upper bounds."
        warn(message)
    rows = {}
    for flavour, state in sorted(states.items(), key=lambda item: item[1].free_energy):
        cluster = None if state.cluster is None else effective_model(data.structure, state)
        rows[flavour] = Row(observables(data, state, spin_pairs), cluster, state.converged)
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
