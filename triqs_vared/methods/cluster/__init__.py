"""A cluster whose bath is fitted to the hybridization."""
