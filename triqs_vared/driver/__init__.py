"""Options, independent parts, the loop that refines a result, and what is computed when first read."""
