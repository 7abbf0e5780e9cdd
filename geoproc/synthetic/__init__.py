"""Example data with a known truth."""
