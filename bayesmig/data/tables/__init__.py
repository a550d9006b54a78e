"""Count tables, matrices, default counts and cumulative default rates."""
