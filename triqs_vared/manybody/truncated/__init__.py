"""The basis with every state of a cluster, and at most p particles and holes in the Fermi sea around it."""
