"""Which cluster to solve, and what it will cost, decided before any many-body work is done."""
