"""The flow that makes a density model from a finished FTG result."""
