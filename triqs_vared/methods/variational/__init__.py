"""The cluster and the Fermi sea that have the lowest free energy."""
