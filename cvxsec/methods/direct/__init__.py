"""Damped Newton steps on precoders, in batches, without a conic solver."""
