"""Prefect's server: its process, its pages, its form and its history."""
