"""What a user states: channels, constraints and units."""
