"""The ways from a problem to its self-energy."""
