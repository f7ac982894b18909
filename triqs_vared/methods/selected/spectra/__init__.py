"""Spectra at a resolution: an operator acts on the thermal state, and a basis is grown for the result."""
