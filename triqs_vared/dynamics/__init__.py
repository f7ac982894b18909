"""The self-energy of a cluster, its correction and its error."""
