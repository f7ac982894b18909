"""What is asked: input checks, operators, interactions and symmetry."""
