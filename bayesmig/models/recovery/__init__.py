"""The model of recoveries."""
