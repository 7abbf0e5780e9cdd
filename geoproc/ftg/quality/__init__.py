"""The evidence for trusting a result."""
