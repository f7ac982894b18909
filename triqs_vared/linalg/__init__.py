"""Lanczos runs and subspace iteration, on eight vectors at a time."""
