"""The seismic flow."""
