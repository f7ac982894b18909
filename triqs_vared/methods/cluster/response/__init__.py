"""Susceptibilities, the entropy and two-particle functions of a cluster."""
