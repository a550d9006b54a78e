"""The statistics that supervisors ask for, each beside what the posterior says."""
