"""How a model is fitted, and what a fit holds."""
