"""From the labels in a file to a scale: its states in order, its default and its exits."""
