"""Levenberg-Marquardt steps on Burer-Monteiro factors, in batches, without a conic solver."""
