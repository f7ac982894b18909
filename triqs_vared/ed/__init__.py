"""One cluster, solved exactly."""
