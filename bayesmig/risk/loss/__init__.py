"""The loss of a portfolio, by simulation."""
