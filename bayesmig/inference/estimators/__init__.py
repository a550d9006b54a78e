"""Point estimators, to set beside a posterior."""
