"""A variational exact-diagonalization solver for quantum impurity problems, and a drop-in for triqs_cthyb."""

from __future__ import annotations

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from .driver.files import load
from .driver.ranking import rank_methods
from .driver.solve import embed, solve
from .model.accuracy import AccuracyWarning
from .model.interactions import kanamori, slater
from .model.problem import ImpurityProblem
from .results.result import Result

rank = rank_methods

_NEED_TRIQS = ("Solver", "SolverCore", "run_solid_dmft", "solve_generic")

__all__ = [
    "AccuracyWarning",
    "ImpurityProblem",
    "Result",
    "embed",
    "kanamori",
    "load",
    "rank",
    "rank_methods",
    "slater",
    "solve",
]
if find_spec("triqs") is not None:
    __all__ += _NEED_TRIQS


def __getattr__(name: str) -> Any:
    if name in _NEED_TRIQS:
        return getattr(import_module(".plugin", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
