"""What a flow run does beside its tasks: its folder, its name and its artifacts."""
