"""Secure multi-antenna transmit design for K receivers and one eavesdropper.

State a `Channel` and a `Problem`, and call `solve`. Rates are in nats, and receivers count from 0.
"""

import importlib
from typing import Any

from cvxsec import baselines, examples
from cvxsec.convex.backends import SCS, Backend, Clarabel, Mosek
from cvxsec.convex.rotation import Rotation
from cvxsec.convex.surrogate import Block
from cvxsec.errors import (
    CvxsecError,
    CvxsecWarning,
    InfeasibleError,
    InvalidInputError,
    NonConvexConstraintError,
    SolverFailedError,
    SolverUnavailableError,
)
from cvxsec.files.channels import load_channel, load_channels
from cvxsec.files.saving import load_solution, save
from cvxsec.files.workspace import load_matrix
from cvxsec.methods.duality import bc_to_mac, equivalent_objective, mac_to_bc
from cvxsec.model.channel import Channel
from cvxsec.model.constraints import (
    CovarianceLimit,
    InterferenceLimit,
    MinReceivedPower,
    PerAntennaPower,
    PerReceiverPower,
)
from cvxsec.model.fading import rayleigh, rician
from cvxsec.model.rates import secrecy_rates
from cvxsec.model.solution import Solution, Status
from cvxsec.model.units import db, dbm
from cvxsec.problem import Problem, solve_many
from cvxsec.studies.comparisons import compare_orders, compare_solvers
from cvxsec.studies.regions import Region, rate_region
from cvxsec.studies.schedules import Schedule, max_min_rate, with_min_rates
from cvxsec.studies.summaries import summarize
from cvxsec.studies.sweeps import sweep
from cvxsec.version import __version__

__all__ = [
    "SCS",
    "Backend",
    "Block",
    "Channel",
    "Clarabel",
    "CovarianceLimit",
    "CvxsecError",
    "CvxsecWarning",
    "InfeasibleError",
    "InterferenceLimit",
    "InvalidInputError",
    "MinReceivedPower",
    "Mosek",
    "NonConvexConstraintError",
    "PerAntennaPower",
    "PerReceiverPower",
    "Problem",
    "Region",
    "Rotation",
    "Schedule",
    "Solution",
    "SolverFailedError",
    "SolverUnavailableError",
    "Status",
    "__version__",
    "baselines",
    "bc_to_mac",
    "compare_orders",
    "compare_solvers",
    "db",
    "dbm",
    "equivalent_objective",
    "examples",
    "load_channel",
    "load_channels",
    "load_matrix",
    "load_solution",
    "mac_to_bc",
    "max_min_rate",
    "rate_region",
    "rayleigh",
    "rician",
    "save",
    "secrecy_rates",
    "solve_many",
    "summarize",
    "sweep",
    "with_min_rates",
]


def __getattr__(name: str) -> Any:
    # Matplotlib is slow to load, so cs.plot is imported on first use.
    if name == "plot":
        return importlib.import_module("cvxsec.plot")
    raise AttributeError(f"module 'cvxsec' has no attribute {name!r}")
