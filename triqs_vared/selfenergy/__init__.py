"""Σ from a cluster, its correction for the left-over bath, and its error."""
