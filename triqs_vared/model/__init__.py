"""What is asked: the problem, its checks, operators, interactions and symmetry."""
