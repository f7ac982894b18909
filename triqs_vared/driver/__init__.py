"""Options, the plan of a solve, and its run on threads and ranks."""
