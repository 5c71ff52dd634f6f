"""Channels, rates, constraints, the normalised instance and the solution."""
