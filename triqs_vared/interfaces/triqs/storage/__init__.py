"""A solver in an HDFArchive, a pickle or an MPI message."""
