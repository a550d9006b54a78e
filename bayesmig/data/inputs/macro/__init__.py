"""Macro series: the covariates of a model, and scenarios for them."""
