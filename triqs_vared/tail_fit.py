"""In place of ``triqs_cthyb.tail_fit``."""

from .interfaces.triqs import green_high_frequency_moments, sigma_high_frequency_moments, tail_fit

__all__ = ["green_high_frequency_moments", "sigma_high_frequency_moments", "tail_fit"]
