"""Running stages: their order, their cache, their publication and their record."""
