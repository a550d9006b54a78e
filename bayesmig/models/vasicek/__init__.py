"""Vasicek's one-factor model."""
