"""Random channels, and scenes in metres."""
