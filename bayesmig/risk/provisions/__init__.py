"""Expected credit loss for each exposure, as IFRS 9 asks for it."""
