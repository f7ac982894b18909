"""From a hybridization function to bath levels."""
