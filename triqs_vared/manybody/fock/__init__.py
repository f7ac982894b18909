"""The full Fock space as a basis, with its compiled H·v."""
