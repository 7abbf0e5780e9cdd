"""Maps, profiles, sections, log tracks and the report. Each function returns a Figure."""
