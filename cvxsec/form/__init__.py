"""The one form of every problem, and what can be recognised in it."""
