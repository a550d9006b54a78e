"""The model of cumulative default rates."""
