"""One cluster: its bases, H·v, thermal states, Lanczos runs and densities."""
