"""What a fit means for a portfolio."""
