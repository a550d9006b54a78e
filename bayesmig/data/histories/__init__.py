"""Rating histories: reading, cleaning, and adding them up."""
