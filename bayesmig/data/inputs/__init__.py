"""The other files: macro series, portfolios, recoveries, own PDs and cumulative default rates."""
