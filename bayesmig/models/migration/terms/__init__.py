"""The terms of a migration model."""
