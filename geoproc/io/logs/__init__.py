"""Well logs, from LAS or CSV, and back into the same text."""
