"""The ways in from other programs."""
