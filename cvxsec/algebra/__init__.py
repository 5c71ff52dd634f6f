"""Formulas: the expression type, its operations, the NumPy protocols, and the kinds of variable."""
