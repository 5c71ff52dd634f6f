"""Reads a user's callable constraint into arrays, and measures it at a solution."""
