"""In place of ``triqs_cthyb.version``."""

from .plugin.cthyb.version import show_git_hash, show_version, triqs_cthyb_hash, triqs_hash, version

__all__ = ["show_git_hash", "show_version", "triqs_cthyb_hash", "triqs_hash", "version"]
