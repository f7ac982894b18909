"""In place of ``triqs_cthyb.configuration``."""

from .plugin import Configuration

__all__ = ["Configuration"]
