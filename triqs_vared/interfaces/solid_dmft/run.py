"""Put this solver into solid_dmft for one run.

solid_dmft has a fixed list of solver types and no way to add one. For the type "cthyb" it imports
``triqs_cthyb.solver`` and ``triqs_cthyb.version``, so these two names lead here for the length of one run. Its
Hubbard-I solver imports ``triqs_cthyb.tail_fit`` and ``triqs_cthyb.util``, which lead here too if CTHYB is missing.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any

from ...runtime.parallel import together
from ..triqs import options
from ..triqs.compat import communicator
from ..triqs.cthyb.parameters import DEFAULTS
from ..triqs.cthyb.version import triqs_cthyb_hash
from ..triqs.solver import Solver
from .delta_interface import check_nothing_is_dropped
from .spectra import SpectraWriter

_HELPERS = ("tail_fit", "util", "multiplet_tools", "solver_core")


def run_solid_dmft(config: str | os.PathLike[str] = "dmft_config.toml", **defaults: Any) -> None:
    """Do what the command ``solid_dmft config`` does, with this solver wherever the file says ``type = "cthyb"``.

    Each iteration also stores Σ(ω) as ``Sigma_Refreq_i``, for solid_dmft's ``plot_correlated_bands``. triqs_cthyb need
    not be installed. Under MPI, every rank must call it.

    Args:
        config: The input file of solid_dmft.
        **defaults: Options of :func:`triqs_vared.solve`, such as ``n_bath``, for every impurity and iteration.
    """
    options.check_names(defaults, DEFAULTS, "run_solid_dmft")
    if find_spec("solid_dmft") is None:
        raise ImportError("run_solid_dmft needs solid_dmft. Install the release that matches the version of TRIQS.")
    together(communicator(), lambda: _check_config(config))
    with _in_place_of_cthyb(lambda **arguments: Solver(**arguments, **defaults)):
        # These modules are the run's own copies, so nothing needs to be put back.
        _check_before_each_solve(import_module("solid_dmft.dmft_tools.solver"))
        storing: Any = import_module("solid_dmft.dmft_tools.results_to_archive")
        storing.write = writer = SpectraWriter(storing.write)
        import_module("solid_dmft.main").main(["solid_dmft", os.fspath(config)])
    writer.warn_of_mismatch()


def _check_before_each_solve(solvers: Any) -> None:
    """solid_dmft 3 wraps all solvers in one class, and 4 has one for each."""
    wrapper = solvers.CTHYBInterface if hasattr(solvers, "CTHYBInterface") else solvers.SolverStructure
    solve = wrapper.solve

    def checked_solve(impurity: Any, **keywords: Any) -> None:
        if isinstance(impurity.triqs_solver, Solver):
            check_nothing_is_dropped(impurity)
        solve(impurity, **keywords)

    wrapper.solve = checked_solve


def _check_config(config: str | os.PathLike[str]) -> None:
    toml = import_module("tomllib" if sys.version_info >= (3, 11) else "tomli")  # solid_dmft needs the same
    with open(config, "rb") as file:
        sections = toml.load(file).get("solver", [])
    types = [section.get("type") for section in (sections if isinstance(sections, list) else [sections])]
    if "cthyb" not in types:
        raise ValueError(
            f'{config} has the solver types {types}, so this solver would not run. Set type = "cthyb" under [solver] '
            "for the impurities that it is to solve."
        )


@contextmanager
def _in_place_of_cthyb(make_solver: Callable[..., Solver]) -> Iterator[None]:
    contents: dict[str, dict[str, Any]] = {
        "triqs_cthyb.solver": {"Solver": make_solver},
        "triqs_cthyb.version": {"version": triqs_cthyb_hash, "triqs_cthyb_hash": triqs_cthyb_hash},
    }
    if find_spec("triqs_cthyb") is None:
        contents["triqs_cthyb"] = {"__path__": []}
        for helper in _HELPERS:
            ours = import_module(f"triqs_vared.{helper}")
            contents[f"triqs_cthyb.{helper}"] = {name: getattr(ours, name) for name in ours.__all__}
    else:
        import_module("triqs_cthyb")  # were it first loaded during the run, it would keep this solver for good

    def unload() -> dict[str, ModuleType]:
        # solid_dmft 4 binds the solver class when it loads, so the run gets a copy of solid_dmft of its own.
        names = [name for name in sys.modules if name in contents or name.partition(".")[0] == "solid_dmft"]
        return {name: sys.modules.pop(name) for name in names}

    before = unload()
    for name, attributes in contents.items():
        sys.modules[name] = module_from_spec(ModuleSpec(name, None))
        vars(sys.modules[name]).update(attributes)
    try:
        yield
    finally:
        unload()
        sys.modules.update(before)
