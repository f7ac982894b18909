"""In place of ``triqs_cthyb.version``."""

from .interfaces.triqs.cthyb.version import show_git_hash, show_version, triqs_cthyb_hash, triqs_hash, version

__all__ = ["show_git_hash", "show_version", "triqs_cthyb_hash", "triqs_hash", "version"]
