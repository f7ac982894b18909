"""In place of ``triqs_cthyb.multiplet_tools``."""

from .plugin import multiplet_analysis

__all__ = ["multiplet_analysis"]
