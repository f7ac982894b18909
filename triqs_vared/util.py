"""In place of ``triqs_cthyb.util``."""

from .interfaces.triqs import block_size_from_gf_struct, estimate_nfft_buf_size, orbital_occupations

__all__ = ["block_size_from_gf_struct", "estimate_nfft_buf_size", "orbital_occupations"]
