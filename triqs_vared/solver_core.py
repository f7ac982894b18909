"""In place of ``triqs_cthyb.solver_core``."""

from .interfaces.triqs import ConstrParametersT, SolveParametersT, SolverCore

__all__ = ["ConstrParametersT", "SolveParametersT", "SolverCore"]
