"""What depends on the version of TRIQS, or on how it was started."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from triqs.utility import mpi

logger = logging.getLogger("triqs_vared")

# TRIQS 4 renamed triqs.gf to triqs.gfs. It also renamed keywords of the meshes, so construct those by position.
gf: Any = import_module("triqs.gfs" if find_spec("triqs.gfs") else "triqs.gf")


def communicator() -> Any:
    """The mpi4py communicator that TRIQS works on, or None in a run with one process."""
    return mpi.world if mpi.size > 1 else None


def file_of(group: Any) -> Any:
    """The file of a bare h5 group: a property in TRIQS 3, and a method in TRIQS 4."""
    return group.get_file() if hasattr(group, "get_file") else group.file


def name_of(group_or_file: Any) -> str:
    """The same for the name of a bare h5 group or file."""
    name = group_or_file.name
    return name() if callable(name) else name


@contextmanager
def quiet_beyond_first_rank() -> Iterator[None]:
    """For work that every rank repeats, so that its log and warnings appear once."""
    if mpi.is_master_node():
        yield
        return

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger.addFilter(drop)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.removeFilter(drop)
