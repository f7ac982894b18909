"""From a hybridization to bath levels: the pole model, and the fits of small baths."""
