"""Sharpe's four models of next period's matrix, and their comparison with history."""
