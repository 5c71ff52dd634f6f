"""Users' functions as data: what they read, their fingerprints, and copies that do not change."""
