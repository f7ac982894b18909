"""The TRIQS side of the solver: the interface of triqs_cthyb on top of :func:`triqs_vared.solve`."""

from importlib.util import find_spec

if find_spec("triqs") is None:
    raise ImportError(
        "Solver, solve_generic and run_solid_dmft need TRIQS, which this Python does not find. Install it as described "
        "at https://triqs.github.io/triqs/latest/install.html, or source triqsvars.sh if it is installed already. "
        "ImpurityProblem and solve work on plain arrays without it."
    )

from .generic import solve_generic
from .solid_dmft import run_solid_dmft
from .solver import Solver

# CTHYB's SolverCore is its Solver without the post-processing, so the same class serves for both.
SolverCore = Solver

__all__ = ["Solver", "SolverCore", "run_solid_dmft", "solve_generic"]
