"""From a problem to its result."""

from __future__ import annotations

import platform
import time
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..bath.build import by_channel, joined, model_from_data, model_from_poles
from ..model import checks
from ..model.accuracy import AccuracyWarning, warn
from ..model.model import Model
from ..model.poles import Poles
from ..model.problem import ImpurityProblem, checked_poles
from .options import Options
from .parallel import Team, default_threads, together
from .result import Result
from .run import Run
from .sizing import memory_limit, quick_bath
from .stages import Stage

_DOUBTFUL = 0.05
"""An estimated error above this fraction of the largest |G| is warned about."""
_TOLERANCE_SECONDS = 600.0


def solve(
    problem: ImpurityProblem,
    n_bath: int | None = None,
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
) -> Result:
    """Solve an impurity problem.

    Args:
        problem: What to solve.
        n_bath: Bath sites per orbital. None takes the most that is quick: 7, 3, 2, 1, 1 for one to five orbitals, and
            0 beyond.
        method: "variational"; "fit", the plain Matsubara fit, embedded as in the paper; "rhf" or "uhf".
        mixing: Whether the cluster's orbitals mix "all" states, or only those of the "bath".
        dynamics: Which cluster gives Σ: the "variational" one, the plain "fit", or the "auto" choice.
        fit_weight: The p of the plain fit's weight ω⁻ᵖ.
        correction: Whether to correct Σ for the hybridization that the cluster leaves over. None: where it pays.
        engine: "native", or "atom_diag" for TRIQS's AtomDiag. "auto" is "native".
        start: The result of a similar problem, to start from. What does not fit is ignored.
        ansatz: "general", or the narrower one of the "paper".
        chebyshev: In the paper's ansatz, expand the orbitals in this many polynomials on each side of the Fermi level.
        tolerance: Grow the bath, from ``n_bath`` or 1, until the estimated error of G is below this.
        max_time: Seconds after which the best result so far is returned. With ``tolerance`` it defaults to 600.
        max_memory: Bytes per process. The default is 85 % of the machine's.
        threads: The default is OMP_NUM_THREADS if set; else all cores, or one per rank under MPI.
        lazy: If False, the variational state is found now, and by all ranks together, instead of when first read.
        comm: An mpi4py communicator whose ranks all make this call. They share the work on the first rank's problem.
    """

    def checked() -> Options:
        _check_types(problem, start)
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
        )
        if options.correction and np.isinf(problem.beta):
            raise ValueError("correction=True needs a finite beta. Use a large one, or leave correction out.")
        return options

    options = together(comm, checked)
    if comm is not None and comm.size == 1:
        comm = None
    earlier = (None, None) if start is None else (start._stage.model, start._deferred.state or start._deferred.start)
    limit = options.max_memory or memory_limit(1 if comm is None else _ranks_on_this_node(comm))
    if comm is not None:
        problem, options, earlier, limit, lazy = comm.bcast((problem, options, earlier, limit, lazy))
    seconds = options.max_time or (_TOLERANCE_SECONDS if options.tolerance else np.inf)
    workers = Team(
        options.threads or default_threads(comm), comm, time.monotonic() + seconds, comm is None or comm.rank == 0
    )
    with threadpool_limits(1), nullcontext() if workers.speaks else warnings.catch_warnings():
        if not workers.speaks:
            warnings.simplefilter("ignore", AccuracyWarning)
        model, residual = together(comm, lambda: _build_model(problem, earlier[0], None))
        run = Run(Stage(problem, model, options, 0), residual, earlier[1], workers, limit)
        result = run.to_tolerance(options.tolerance) if options.tolerance else run.at_fixed_size()
        if not lazy:
            result._optimize(workers)
        _warn_if_doubtful(result)
    return result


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
    _check_types(problem, None)
    options, blocks = Options(method="fit", mixing=mixing, chebyshev=chebyshev), problem._blocks
    zeros = blocks.split(np.zeros((blocks.size,) * 2))
    guest = joined(blocks, checked_poles(zeros, energies, couplings))
    with threadpool_limits(1):
        level = _build_model(problem, None, None)[0]
        own = level.symmetry.to_user([bath.constant for bath in level.baths])
        if h_loc0 is not None:
            guest = guest.with_constant(
                blocks.join(checks.local_levels(h_loc0, blocks)) + problem._interaction.one_body - own
            )
        model, residual = _build_model(problem, None, guest)
        real = [not np.iscomplexobj(bath.couplings) for bath in model.baths]
        given = by_channel(model.symmetry, guest.with_constant(guest.constant + own), real)
        if any(small.n_levels > whole.n_levels for small, whole in zip(given, model.baths, strict=True)):
            raise ValueError(
                "energies has more levels than the problem's own bath, so they cannot be embedded. Pass fewer."
            )
        n_bath = max(-(-bath.n_levels // bath.n_orbitals) for bath in given)
        stage = Stage(problem, model, options, n_bath, given)
        run = Run(stage, residual, None, Team(default_threads(None)), memory_limit(1))
        run.check_memory(stage)
        return run.solve(stage)


def default_n_bath(problem: ImpurityProblem) -> int:
    """What ``n_bath=None`` means, unless the whole bath is smaller."""
    return quick_bath(problem._blocks.size)


def _check_types(problem: Any, start: Any) -> None:
    if not isinstance(problem, ImpurityProblem):
        raise TypeError(f"problem must be an ImpurityProblem, not {type(problem).__name__}. Build one with from_g0.")
    if start is not None and not isinstance(start, Result):
        raise TypeError(f"start must be an earlier result or None, not {type(start).__name__}.")


def _ranks_on_this_node(comm: Any) -> int:
    nodes = comm.allgather(platform.node())
    return max(map(nodes.count, nodes))


def _build_model(problem: ImpurityProblem, earlier: Model | None, guest: Poles | None) -> tuple[Model, float]:
    blocks, interaction = problem._blocks, problem._interaction
    if problem._poles is not None:
        whole = joined(blocks, problem._poles)
        return model_from_poles(problem.beta, problem._mesh_beta, blocks, interaction, whole, guest), 0.0
    return model_from_data(
        problem.beta, blocks, interaction, problem.omega_n, problem._weiss, problem._levels, earlier, guest
    )


def _warn_if_doubtful(result: Result) -> None:
    options = result._stage.options
    size = result._dynamics.errors.green
    if result.error_estimate > _DOUBTFUL * size and not (options.is_mean_field or options.tolerance):
        could_correct = result.route == "fit" and not result.corrected and np.isfinite(result.problem.beta)
        remedy = "Raise n_bath" + (", or set correction=True" if could_correct else "")
        remedy += ', or use dynamics="auto"' if result.route == "variational" else ""
        warn(
            f"G may be wrong by about {result.error_estimate:.2g}, which is {result.error_estimate / size:.0%} of its "
            f"largest value. {remedy}; tolerance= grows the bath as needed."
        )
