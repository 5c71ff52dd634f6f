"""Simpler schemes to compare with. Each honours the problem's constraints, or says that it cannot."""

from cvxsec.problem.design import Design
from cvxsec.studies.baselines import (
    fixed_array,
    fully_digital,
    gsvd,
    no_eavesdropper,
    no_surface,
    random_phases,
    time_division,
    uniform_power,
    zero_forcing,
)
from cvxsec.studies.linear_baselines import linear_zf, mrt, null_space_noise, rzf, slnr

__all__ = [
    "Design",
    "fixed_array",
    "fully_digital",
    "gsvd",
    "linear_zf",
    "mrt",
    "no_eavesdropper",
    "no_surface",
    "null_space_noise",
    "random_phases",
    "rzf",
    "slnr",
    "time_division",
    "uniform_power",
    "zero_forcing",
]
