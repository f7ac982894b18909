"""In place of ``triqs_cthyb.solver``."""

from .plugin import Solver

__all__ = ["Solver"]
