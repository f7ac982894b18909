"""A variational exact-diagonalization solver for quantum impurity problems, and a drop-in for triqs_cthyb."""

from __future__ import annotations

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from .driver.ranking import rank_methods
from .driver.results import load
from .driver.solve import embed, solve
from .interfaces.dcore.command import run_dcore
from .model.accuracy import AccuracyWarning
from .model.core_level import CoreLevel
from .model.interactions import kanamori, slater
from .model.problem import ImpurityProblem
from .results.result import Result

_NEED_TRIQS = (
    *("Solver", "SolverCore", "ConstrParametersT", "SolveParametersT", "Configuration", "estimate_nfft_buf_size"),
    *("solve_generic", "CRMParams", "LegendreParams", "TailFitParams", "run_solid_dmft"),
)
_CTHYB_MODULES = ("configuration", "multiplet_tools", "solver", "solver_core", "tail_fit", "util", "version")

# As in CTHYB, solve_generic is both a module and a function. Only a module's first import binds its name here.
import_module(".solve_generic", __name__)
del globals()["solve_generic"]

__all__ = [
    "AccuracyWarning",
    "CoreLevel",
    "ImpurityProblem",
    "Result",
    "embed",
    "kanamori",
    "load",
    "rank_methods",
    "run_dcore",
    "slater",
    "solve",
]
if find_spec("triqs") is not None:
    __all__ += _NEED_TRIQS


def __getattr__(name: str) -> Any:
    if name in _NEED_TRIQS:
        return getattr(import_module(".interfaces.triqs", __name__), name)
    if name in _CTHYB_MODULES:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
