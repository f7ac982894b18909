"""Run solid_dmft with this solver."""

from .run import run_solid_dmft

__all__ = ["run_solid_dmft"]
