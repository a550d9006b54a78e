"""The validation report: what it holds, and its page."""
