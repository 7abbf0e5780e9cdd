"""Full tensor gradiometry: one module for each stage from lines to grids."""
