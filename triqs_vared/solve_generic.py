"""In place of the module ``triqs_cthyb.solve_generic``. The package imports it, so its names load on first use."""

from .interfaces.triqs import __getattr__ as __getattr__

__all__ = ["CRMParams", "LegendreParams", "TailFitParams", "solve_generic"]  # noqa: F822
