"""The TRIQS side of the solver: the interface of triqs_cthyb on top of :func:`triqs_vared.solve`.

Names are loaded on first use, so that ``version`` is there without TRIQS.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

_NAMES = {
    "solver": ("Solver", "SolverCore"),
    "cthyb.parameters": ("ConstrParametersT", "SolveParametersT"),
    "generic": ("solve_generic",),
    "cthyb.postprocess": ("CRMParams", "LegendreParams", "TailFitParams"),
    ".solid_dmft": ("run_solid_dmft",),
    "functions.moments": ("green_high_frequency_moments", "orbital_occupations", "sigma_high_frequency_moments"),
    "cthyb.tail_fitting": ("tail_fit",),
    "cthyb.multiplets": ("multiplet_analysis",),
    "cthyb.walk": ("Configuration", "block_size_from_gf_struct", "estimate_nfft_buf_size"),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if find_spec("triqs") is None:
        raise ImportError(
            f"{name} needs TRIQS, which this Python does not find. Install it as described at "
            "https://triqs.github.io/triqs/latest/install.html, or source triqsvars.sh if it is installed already. "
            "ImpurityProblem and solve work on plain arrays without it."
        )
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
