"""The impurity with its whole bath, in a basis of chosen determinants."""
