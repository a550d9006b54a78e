"""Adding up clean histories: records, exposure, cohorts and life tables."""
