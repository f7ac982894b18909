"""This solver inside DCore. DCore is imported when a run begins, and MPI only by the ranks that a run starts."""
