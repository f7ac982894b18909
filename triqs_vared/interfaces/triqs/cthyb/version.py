"""The names of ``triqs_cthyb.version``, which scripts print and store. They describe this package."""

from importlib import import_module, metadata
from importlib.util import find_spec

try:
    version = metadata.version("triqs_vared")
except metadata.PackageNotFoundError:  # run from a source tree
    version = "unknown"

triqs_cthyb_hash = f"triqs_vared {version}"
"""No hash, so that a record of it cannot be taken for a run of CTHYB."""

triqs_hash: str = import_module("triqs.version").git_hash if find_spec("triqs") else ""


def show_version() -> None:
    """Print the version of this package."""
    print(f"triqs_vared {version}")  # noqa: T201


def show_git_hash() -> None:
    """Print the version of this package, and the commit of TRIQS."""
    print(f"{triqs_cthyb_hash}, " + (f"on TRIQS {triqs_hash}" if triqs_hash else "without TRIQS"))  # noqa: T201
