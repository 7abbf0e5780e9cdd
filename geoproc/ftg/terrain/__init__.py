"""The ground, and the field that it causes."""
