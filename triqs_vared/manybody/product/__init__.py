"""Product states of a correlated cluster and a free rest, and their free energy."""
