"""A basis of chosen determinants, for an impurity with its whole bath."""
