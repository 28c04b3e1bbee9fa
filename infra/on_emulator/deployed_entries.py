"""A computed matrix, which is deployed beside the manual's operation."""
