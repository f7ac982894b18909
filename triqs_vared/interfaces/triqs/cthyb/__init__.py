"""The helper classes and functions that CTHYB offers beside its solver."""
