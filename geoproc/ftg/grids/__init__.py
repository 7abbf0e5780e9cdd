"""Nodes, gridders, and what is computed from grids."""
