"""The ways in: the function `run_dcore`, and the command ``dcore_vared``."""

from __future__ import annotations

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ...model.input.checks import choice, whole_number
from ...runtime.machine import is_first_rank
from ...runtime.progress import logger

_TASKS = ("loop", "spectrum", "bse")


def run_dcore(
    input_file: str | os.PathLike[str] | Sequence[str | os.PathLike[str]], np: int = 1, *, task: str = "loop"
) -> None:
    """Do what the command ``dcore input_file --np np`` does, for ``[impurity_solver] name = vared``.

    That section takes the options of `solve`. As with DCore's own commands, ``dcore_pre`` comes first, and all files
    lie in the current folder. Do not start this under ``mpirun``, and do not import MPI before it.

    Args:
        input_file: The input file of DCore, or several, of which later ones override earlier ones.
        np: The number of MPI ranks that DCore starts, for its sums over k and for this solver.
        task: "loop" runs the DMFT loop, and then writes Σ(ω) for ``dcore_spectrum``. "spectrum" writes Σ(ω) anew on the
            grid of ``[post.anacont]``, runs ``dcore_spectrum``, and draws A(k, ω). "bse" does what ``dcore_bse`` does.
    """
    choice(task, "task", _TASKS)
    ranks = whole_number(np, "np", 1)
    paths: list[Any] = list(input_file) if isinstance(input_file, list | tuple) else [input_file]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise TypeError(f"input_file must be the path of DCore's input file, or a list of paths, not {input_file!r}.")
    if not is_first_rank() or "mpi4py" in sys.modules or "triqs.utility.mpi" in sys.modules:
        raise RuntimeError(
            "DCore starts MPI itself, so its main process must not use it. Start one process, without mpirun or srun, "
            "import neither mpi4py nor triqs.utility.mpi in it, and give the number of ranks as np."
        )
    try:
        import_module("dcore.dcore")
    except ImportError as error:
        raise ImportError(
            f'DCore cannot be imported: {error}. pip install ".[dcore]", in the folder of triqs_vared, installs '
            "releases of DCore and dcorelib that work together."
        ) from error
    from .tasks import run_task

    run_task(task, [os.path.expanduser(os.fspath(path)) for path in paths], ranks)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="dcore_vared", description="Run DCore with [impurity_solver] name = vared, in place of the command dcore."
    )
    parser.add_argument("input_files", nargs="+", help="the input file of DCore, or several")
    parser.add_argument("--np", type=int, default=1, help="the number of MPI ranks (default: 1)")
    parser.add_argument(
        "--task",
        choices=_TASKS,
        default="loop",
        help="loop (default): the DMFT loop, and then Sigma(w); spectrum: Sigma(w), dcore_spectrum and a picture of "
        "A(k, w); bse: what dcore_bse does",
    )
    args = parser.parse_args()
    logger.addHandler(logging.StreamHandler(sys.stdout))
    logger.setLevel(logging.INFO)
    try:
        run_dcore(args.input_files, args.np, task=args.task)
    except (ValueError, TypeError, ImportError, OSError, RuntimeError) as error:
        sys.exit(f"ERROR: {error}")
