"""The symmetries of a problem, found from its numbers."""
