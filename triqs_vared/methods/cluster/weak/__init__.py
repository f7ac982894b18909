"""What a weak breaking of symmetry adds to the Σ of the symmetric problem."""
