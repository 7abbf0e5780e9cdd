"""What is wrong with a delivery, found from its own data."""
