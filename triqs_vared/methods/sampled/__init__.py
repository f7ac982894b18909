"""The hybridization expansion, sampled by Monte Carlo. doc/explanation/sampling.md explains it."""
