"""Functions of frequency and of energy."""
