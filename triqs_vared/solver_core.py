"""In place of ``triqs_cthyb.solver_core``."""

from .plugin import ConstrParametersT, SolveParametersT, SolverCore

__all__ = ["ConstrParametersT", "SolveParametersT", "SolverCore"]
