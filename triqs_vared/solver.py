"""In place of ``triqs_cthyb.solver``."""

from .interfaces.triqs import Solver

__all__ = ["Solver"]
