"""Channels: their nodes, carriers, errors and formulas."""
