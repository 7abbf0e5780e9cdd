"""From maps to targets: sources and lineaments."""
