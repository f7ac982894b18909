"""In place of ``triqs_cthyb.configuration``."""

from .interfaces.triqs import Configuration

__all__ = ["Configuration"]
