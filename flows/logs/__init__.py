"""The well-log flow."""
