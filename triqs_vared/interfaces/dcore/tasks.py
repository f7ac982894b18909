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
from pathlib import Path

from dcore.dcore import dcore
from dcore.dcore_spectrum import dcore_spectrum
from dcore.impurity_solvers import solver_classes
from dcore.lattice_models import create_lattice_model

from .picture import draw_bands
from .results import ShellResults
from .settings import Settings, read_settings
from .sigma_w import write_sigma_w
from .solver import ShellSolver

_MOST_ORBITALS_OF_VERTEX = 3
"""With more, no cluster that has a bath can be afforded."""


def run_task(task: str, paths: list[str], ranks: int) -> None:
    settings = read_settings(paths, task)
    _require(settings, ".h5", "Run dcore_pre on the input file first")
    results = ShellResults(settings, resume=task != "loop" or settings.sections["control"]["restart"])
    with _registered(settings, results, ranks):
        if task == "loop":
            _run_loop(settings, results, paths, ranks)
        elif task == "spectrum":
            _run_spectrum(settings, results, paths, ranks)
        else:
            _run_bse(settings, paths, ranks)


def _run_loop(settings: Settings, results: ShellResults, paths: list[str], ranks: int) -> None:
    if settings.sections["control"]["max_step"] < 1:
        raise ValueError('max_step in [control] must be at least 1. For Σ(ω) alone, ask for the task "spectrum".')
    dcore(paths, ranks)
    write_sigma_w(settings, results)


def _run_spectrum(settings: Settings, results: ShellResults, paths: list[str], ranks: int) -> None:
    for ending in (".out.h5", "_sigma_iw.npz"):
        _require(settings, ending, "Run the DMFT loop first")
    write_sigma_w(settings, results)
    dcore_spectrum(paths, ranks)
    if create_lattice_model(settings.sections).is_Hk_supported():
        draw_bands(Path(settings.sections["post"]["dir_post"]), len(settings.omega))


def _require(settings: Settings, ending: str, remedy: str) -> None:
    if not settings.file(ending).is_file():
        raise FileNotFoundError(f"There is no {settings.file(ending)} in {os.getcwd()}. {remedy}, in this folder.")


def _run_bse(settings: Settings, paths: list[str], ranks: int) -> None:
    _require(settings, ".out.h5", "Run the DMFT loop first")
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
            f"dcore_bse cannot be imported: {error}. It needs the module bse, which comes with ChiQ. "
            "Install https://github.com/issp-center-dev/ChiQ, and source its chiqvars.sh."
        ) from error
    program.dcore_bse(paths, ranks)


@contextmanager
def _registered(settings: Settings, results: ShellResults, ranks: int) -> Iterator[None]:
    """A virtual environment's MPI, which its mpi4py loads, comes first. After an error, the folder is restored."""
    name, folder, path = settings.sections["impurity_solver"]["name"], os.getcwd(), os.environ.get("PATH", os.defpath)
    searched = path if sys.prefix == sys.base_prefix else os.pathsep.join([os.path.dirname(sys.executable), path])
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
