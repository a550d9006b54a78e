"""Matrices in wide form: ratings down the side and across the top."""
