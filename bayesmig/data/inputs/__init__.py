"""What goes with a fit: macro series, scenarios, portfolios, recoveries and own PDs."""
