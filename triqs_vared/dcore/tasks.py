"""DCore's own programs, with this solver in its list for the length of a run."""

from __future__ import annotations

import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module

from dcore.dcore import dcore
from dcore.impurity_solvers import solver_classes

from .results import ShellResults
from .settings import Settings, read_settings
from .sigma_w import write_sigma_w
from .solver import ShellSolver

_MOST_ORBITALS_OF_VERTEX = 3
"""With more, no cluster that has a bath can be afforded."""


def run_task(task: str, paths: list[str], ranks: int) -> None:
    settings = read_settings(paths)
    control = settings.sections["control"]
    results = ShellResults(settings, resume=task != "loop" or control["restart"])
    if task == "loop":
        _require(settings, ".h5", "Run dcore_pre on the input file first")
        if control["max_step"] < 1:
            raise ValueError('max_step in [control] must be at least 1. For Σ(ω) alone, ask for the task "sigma_w".')
        with _registered(settings, results, ranks):
            dcore(paths, ranks)
    else:
        _require(settings, "_sigma_iw.npz" if task == "sigma_w" else ".out.h5", "Run the DMFT loop first")
    if task == "bse":
        _run_bse(settings, results, paths, ranks)
    else:
        write_sigma_w(settings, results)


def _require(settings: Settings, ending: str, remedy: str) -> None:
    if not settings.file(ending).is_file():
        raise FileNotFoundError(f"There is no {settings.file(ending)} in {os.getcwd()}. {remedy}, in this folder.")


def _run_bse(settings: Settings, results: ShellResults, paths: list[str], ranks: int) -> None:
    bse, n_orbitals = settings.sections["bse"], max(settings.sections["model"]["norb_inequiv_sh"])
    if min(bse["num_wb"], bse["num_wf"]) < 1:
        raise ValueError("num_wb and num_wf in [bse] must be at least 1.")
    if n_orbitals > _MOST_ORBITALS_OF_VERTEX and not bse["skip_Xloc"]:
        raise ValueError(
            f"A shell has norb = {n_orbitals}, but this solver gives the vertex of {_MOST_ORBITALS_OF_VERTEX} orbitals "
            "at most. Use a smaller shell, or set skip_Xloc = True in [bse], for the RPA."
        )
    try:
        program = import_module("dcore.dcore_bse")
    except ImportError as error:
        raise ImportError(
            f"dcore_bse cannot be imported: {error}. It needs the package bse of ChiQ, which is not the one of that "
            "name on PyPI. Install https://github.com/issp-center-dev/ChiQ, and source its chiqvars.sh."
        ) from error
    with _registered(settings, results, ranks):
        program.dcore_bse(paths, ranks)


@contextmanager
def _registered(settings: Settings, results: ShellResults, ranks: int) -> Iterator[None]:
    """The MPI of a virtual environment is found even if that is not active. After an error, the folder is restored."""
    name, folder, path = settings.sections["impurity_solver"]["name"], os.getcwd(), os.environ.get("PATH", os.defpath)
    searched = os.pathsep.join([path, os.path.dirname(sys.executable)])
    launcher = next(iter(shlex.split(settings.sections["mpi"]["command"])), None)
    if launcher is not None and shutil.which(launcher, path=searched) is None:
        raise FileNotFoundError(
            f"DCore starts its sums over k with {launcher!r}, which is not found. Install an MPI, as with "
            "pip install mpich, or set command in [mpi]."
        )
    solver_classes[name], os.environ["PATH"] = partial(ShellSolver, settings, results, ranks), searched
    try:
        yield
    finally:
        del solver_classes[name]
        os.environ["PATH"] = path
        os.chdir(folder)
