"""Between arrays and TRIQS's Green's functions."""
