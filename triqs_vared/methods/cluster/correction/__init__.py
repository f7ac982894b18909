"""The first-order correction for the hybridization that a cluster leaves over."""
