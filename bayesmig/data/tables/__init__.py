"""Count tables, matrices and default counts."""
