"""A file of exposures."""
