"""From lines or a potential to finished grids, with the terrain as it is wanted."""
