"""A cluster with a few excitations in the rest of the bath."""
