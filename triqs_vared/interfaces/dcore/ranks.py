"""Run a job on MPI ranks, from a process that must not import MPI. As a script, this is what each rank runs."""

from __future__ import annotations

import logging
import pickle
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

Value = TypeVar("Value")

_JOB, _OUTCOME = Path("job.pickle"), Path("outcome.pickle")
_LOG = Path("output")
"""As DCore's own solvers call it."""


def on_ranks(job: Callable[..., Value], command: str, count: int) -> Value:
    """``job(comm=...)``, with its warnings and its error. ``command`` starts that many ranks, unless it is one."""
    if count == 1:
        return job(comm=None)
    from dcore.tools import launch_mpi_subprocesses

    _JOB.write_bytes(pickle.dumps(job))
    try:
        with _LOG.open("w") as log:
            launch_mpi_subprocesses(command, [sys.executable, "-m", "mpi4py", "-m", __name__], log)
        value, messages, size = pickle.loads(_OUTCOME.read_bytes())
    finally:
        _JOB.unlink()
        _OUTCOME.unlink(missing_ok=True)
    if size == 1:
        messages.append(
            f"{command!r} did not start {count} ranks that know of each other, so none of the work was shared. Set "
            "command in [mpi] to the launcher of the MPI that mpi4py uses, with # for the number of ranks."
        )
    for message in messages:
        warnings.warn(message, stacklevel=2)
    if isinstance(value, Exception):
        raise value
    return value


def _work() -> None:
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    if comm.rank == 0:
        logging.info("ranks: %d", comm.size)
    value: Any
    with warnings.catch_warnings(record=True) as caught:
        try:
            value = pickle.loads(_JOB.read_bytes())(comm=comm)
        except ValueError as error:  # a refusal, which all ranks raise alike
            value = error
    if comm.rank == 0:
        _OUTCOME.write_bytes(pickle.dumps((value, [warning.message for warning in caught], comm.size)))


if __name__ == "__main__":
    _work()
