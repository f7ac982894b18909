"""From a problem to its result."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..bath.build import GivenBath, build_model, given_baths
from ..methods.cluster.charge_window import warn_of_lost_weight
from ..model.accuracy import AccuracyWarning
from ..model.arrays import largest
from ..model.functions.poles import joined_poles
from ..model.input import checks
from ..model.problem import ImpurityProblem, ProblemData, checked_poles, data_of
from ..results.result import Result, contents
from ..runtime.machine import MemoryLimit, default_threads, memory_limit, shared_memory_limit
from ..runtime.parallel import Scheduler, broadcast, together
from .block_sites import check_blocks
from .large_error import warn_of_large_error
from .nearest import weak_breaking
from .options import Options
from .parts import DividedRun
from .results import make_result
from .run import Outcome, Run
from .size import check_size, check_undivided
from .weak import WeakRun


def solve(
    problem: ImpurityProblem,
    n_bath: int | Mapping[str, int] | None = None,
    method: str = "variational",
    mixing: str = "all",
    dynamics: str = "auto",
    fit_weight: float = 1,
    correction: bool | None = None,
    engine: str = "auto",
    start: Result | None = None,
    *,
    ansatz: str = "general",
    chebyshev: int | None = None,
    tolerance: float | None = None,
    max_time: float | None = None,
    max_memory: float | None = None,
    threads: int | None = None,
    lazy: bool = True,
    comm: Any = None,
    symmetrize: bool | None = None,
    loc_n_min: int | None = None,
    loc_n_max: int | None = None,
    excitations: int | None = None,
    sampling: bool | None = None,
) -> Result:
    """Solve an impurity problem.

    Args:
        problem: What to solve.
        n_bath: Bath sites per orbital. None leaves it to the solver, which takes a cluster with the sites that each
            orbital needs or a selected basis on the whole bath, within a budget of time. A dict gives the number of
            bath levels of each block, as `Result.bath_sites` does.
        method: "variational"; "fit", the plain Matsubara fit, embedded as in the paper; "rhf" or "uhf".
        mixing: Whether the cluster's orbitals mix "all" states, or only those of the "bath".
        dynamics: Which cluster gives Σ: the "variational" one, the plain "fit", or the "auto" choice.
        fit_weight: The p of the plain fit's weight ω⁻ᵖ.
        correction: Whether to correct Σ for the hybridization that the cluster leaves over. None: where it pays.
        engine: "native", or "atom_diag" for TRIQS's AtomDiag. "auto" is "native".
        start: The result of a similar problem, to start from. Its sites are kept, its fit is followed, and its method
            stays unless another is clearly better. Its diagrams are weighed anew. So a DMFT loop settles. What does not
            fit is ignored.
        ansatz: "general", or the narrower one of the "paper".
        chebyshev: In the paper's ansatz, expand the orbitals in this many polynomials on each side of the Fermi level.
        tolerance: Enlarge the cluster or the selected basis until the estimated error of G is below this. A given
            ``n_bath`` is where the cluster starts.
        max_time: Seconds after which the best result so far is returned. With ``tolerance`` it defaults to 600. The
            result is never worse than a few seconds' work gives, nor the bare atom, even if that takes longer.
        max_memory: Bytes per process. The default is 85 % of the machine's or the job's, within ``ulimit -v``.
        threads: The default is OMP_NUM_THREADS if set; else the cores that the process may use, or one per rank.
        lazy: If False, the variational state is found now, and by all ranks together, instead of when first read.
        comm: An mpi4py communicator whose ranks all make this call. They share the work on the first rank's problem.
        symmetrize: Whether noisy input gets the symmetries that it has within its noise. None does so with a warning,
            True does so without, and False keeps every difference. False also solves a problem in a weak field as it
            is, however costly, and not as a correction to the symmetric one.
        loc_n_min: Leave out the impurity's states with fewer electrons, as CTHYB does.
        loc_n_max: Leave out those with more.
        excitations: Use a selected basis whose determinants have at most that many particles and holes in the bath
            outside the cluster. G, Σ, densities and free energy then come from that one state. 0 is the paper's frozen
            Fermi sea, and forbids a selected basis. None sets no limit: unless ``n_bath`` is given, a selected basis is
            used at zero temperature, and at any other if it errs less than the fitted cluster.
        sampling: Whether to sample the diagrams of the hybridization expansion by Monte Carlo. None does so for more
            than two orbitals, where that errs less than diagonalization and no other option asks for a cluster. True
            asks for it, at any finite β, and False forbids it.
    """

    def checked() -> Options:
        check_types(problem, start)
        options = Options(
            n_bath,
            method,
            mixing,
            dynamics,
            fit_weight,
            correction,
            engine,
            ansatz,
            chebyshev,
            tolerance,
            max_time,
            max_memory,
            threads,
            symmetrize,
            loc_n_min,
            loc_n_max,
            excitations,
            sampling,
        )
        if options.correction and np.isinf(problem.beta):
            raise ValueError("correction=True needs a finite beta. Use a large one, or leave correction out.")
        if options.charges(data_of(problem).structure.size):
            data_of(problem).refuse_pairing("A range of charges", "Leave out loc_n_min and loc_n_max.")
        if isinstance(options.n_bath, Mapping):
            check_blocks(options.n_bath, data_of(problem).structure)
        if (obstacle := options.obstacle_to_excitations(data_of(problem).structure.size)) and options.excitations:
            raise ValueError(f"excitations = {excitations} cannot be combined with {obstacle}. Leave one of them out.")
        if options.sampling and np.isinf(problem.beta):
            raise ValueError("sampling=True needs a finite beta. Leave it out: a selected basis solves T = 0.")
        if options.sampling and (obstacle := options.obstacle_to_sampling(data_of(problem).structure.size)):
            raise ValueError(f"sampling=True cannot be combined with {obstacle}. Leave one of them out.")
        with threadpool_limits(1):
            check_size(data_of(problem), options)
        return options

    options = together(comm, checked)
    if comm is not None and comm.size == 1:
        comm = None
    limit = shared_memory_limit(options.max_memory, comm)
    problem, options, earlier, lazy = broadcast(comm, (problem, options, _earlier(start), lazy))
    threads = options.threads or default_threads(1 if comm is None else comm.size)
    scheduler = Scheduler(threads, comm, speaks=comm is None or comm.rank == 0)
    scheduler = scheduler.within(options.seconds)
    with threadpool_limits(1), nullcontext() if scheduler.speaks else warnings.catch_warnings():
        if not scheduler.speaks:
            warnings.simplefilter("ignore", AccuracyWarning)
        record, later = _outcome(data_of(problem), options, limit, scheduler, earlier)
        result = make_result(record, later, problem, None if lazy else scheduler.with_grace())
        warn_of_large_error(record)
        if options.charges(record.model.n_spin_orbitals):
            warn_of_lost_weight(record.solution, is_exact=record.is_exact)
    return result


def _outcome(
    problem: ProblemData, options: Options, limit: MemoryLimit, scheduler: Scheduler, earlier: Outcome | None
) -> Outcome:
    breaking = together(scheduler.comm, lambda: weak_breaking(problem, options, limit, earlier and earlier[0]))
    if breaking is not None:
        return WeakRun(breaking, options, scheduler, earlier).outcome()
    start, keeps_levels = earlier and earlier[0].model, not options.is_adaptive or bool(options.excitations)
    built = together(
        scheduler.comm,
        lambda: build_model(problem, symmetrize=options.symmetrize, start=start, keeps_levels=keeps_levels),
    )
    return DividedRun(Run(options.task(problem, *built, limit), options, scheduler, earlier)).outcome()


def embed(
    problem: ImpurityProblem,
    *,
    energies: Mapping[str, Any],
    couplings: Mapping[str, Any],
    h_loc0: Mapping[str, Any] | None = None,
    mixing: str = "all",
    chebyshev: int | None = None,
) -> Result:
    """Treat a small bath found elsewhere as ``method="fit"`` treats its own. The result's ``free_energy`` is its Φ̃.

    ``h_loc0`` is the cluster's impurity level, by default the problem's.
    """
    check_types(problem, None)
    options, data = Options(method="fit", mixing=mixing, chebyshev=chebyshev), data_of(problem)
    data.refuse_pairing("embed", "Use solve.")
    check_undivided(data, "embed", "Embed each independent part by itself, or use solve")
    structure = data.structure
    bath = joined_poles(structure, checked_poles(structure.split(np.zeros((structure.size,) * 2)), energies, couplings))
    energy = max(map(largest, (data.interaction.pairs.values, bath.energies, bath.couplings)))
    level = None if h_loc0 is None else structure.join(checks.local_levels(h_loc0, structure, energy))
    own = GivenBath(bath.energies, bath.couplings, level)
    with threadpool_limits(1):
        model, residual = build_model(data, given=own)
        given = given_baths(data, model, own)
        if any(small.n_levels > whole.n_levels for small, whole in zip(given, model.baths, strict=True)):
            raise ValueError(
                "energies has more levels than the problem's own bath, so they cannot be embedded. Pass fewer."
            )
        task = options.task(data, model, residual, memory_limit(None), tuple(bath.n_levels for bath in given))
        return make_result(*Run(replace(task, given=given), options, Scheduler(default_threads())).outcome(), problem)


def check_types(problem: Any, start: Any) -> None:
    if not isinstance(problem, ImpurityProblem):
        raise TypeError(f"problem must be an ImpurityProblem, not {type(problem).__name__}. Build one with from_g0.")
    if start is not None and not isinstance(start, Result):
        raise TypeError(f"start must be an earlier result or None, not {type(start).__name__}.")


def _earlier(start: Result | None) -> Outcome | None:
    if start is None:
        return None
    record, source = contents(start)
    return record, source.known.to_start_from()
