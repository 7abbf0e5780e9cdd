"""The FTG flow."""
