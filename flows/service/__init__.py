"""Prefect: the server, its deployments, and the deliveries that they watch."""
