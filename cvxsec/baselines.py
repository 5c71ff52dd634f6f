"""Simpler schemes to compare with. Each honours the problem's constraints, or says that it cannot."""

from cvxsec.studies.baselines import Design, gsvd, no_eavesdropper, time_division, uniform_power, zero_forcing

__all__ = ["Design", "gsvd", "no_eavesdropper", "time_division", "uniform_power", "zero_forcing"]
