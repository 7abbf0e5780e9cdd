"""A survey's lines: their geometry, their sampling, and their partitions and tiles."""
