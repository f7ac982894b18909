"""In place of ``triqs_cthyb.multiplet_tools``."""

from .interfaces.triqs import multiplet_analysis

__all__ = ["multiplet_analysis"]
