"""What is believed: priors, and one file for each model."""
