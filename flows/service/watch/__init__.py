"""Watching folders for deliveries."""
