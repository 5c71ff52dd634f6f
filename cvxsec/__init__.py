"""Secure multi-antenna transmit design for K receivers and any eavesdroppers.

State a `Channel` and a `Problem`, and call `solve`. Rates are in nats, and receivers count from 0.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cvxsec import examples
from cvxsec.algebra.elementwise import interpolate
from cvxsec.algebra.trajectory import Trajectory
from cvxsec.algebra.unitary import Unitary
from cvxsec.algebra.variables import Phases, Positions, Selection, Variable
from cvxsec.certificates.verdict import Status
from cvxsec.channels.arrays import steering
from cvxsec.channels.channel import Channel
from cvxsec.channels.multicarrier import Multicarrier, Slots
from cvxsec.channels.noise import Distortion, Noisy
from cvxsec.channels.uncertainty import Ball, Fading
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
from cvxsec.hardware.active import Active
from cvxsec.hardware.beyond_diagonal import BeyondDiagonal
from cvxsec.hardware.hybrid import Hybrid
from cvxsec.hardware.movable import MovableChannel, Paths
from cvxsec.hardware.parametric import ParametricChannel
from cvxsec.hardware.star import Star
from cvxsec.hardware.surface import SurfaceChannel
from cvxsec.model.constraints import (
    CovarianceBall,
    CovarianceLimit,
    GroupPower,
    InterferenceLimit,
    MinRates,
    MinReceivedPower,
    PerAntennaPower,
    PerReceiverPower,
    ServedBy,
    TraceInverse,
)
from cvxsec.model.handles import Node
from cvxsec.model.objectives import EnergyEfficiency, Maximize, MaxMin, Minimize, MinPower, ProportionalFair
from cvxsec.model.quantities import exp, log, maximum, minimum, split, sqrt
from cvxsec.model.requirements import Covert, EavesdropperSINR, MinSINR, Require
from cvxsec.model.units import db, dbm
from cvxsec.problem import Problem, solve_many
from cvxsec.problem.comparison import Comparison
from cvxsec.problem.design import Design, secrecy_rates
from cvxsec.problem.solution import Solution
from cvxsec.problem.system import System
from cvxsec.rates.blocklength import Blocklength
from cvxsec.rates.own import Model
from cvxsec.scenes.draws import perturb, rayleigh, rician
from cvxsec.scenes.scene import Scene
from cvxsec.scenes.sites import Link, Site
from cvxsec.version import __version__

if TYPE_CHECKING:
    from cvxsec import baselines
    from cvxsec.files.channels import load_channel, load_channels
    from cvxsec.files.in_memory import channels_from
    from cvxsec.files.saving import load_solution, save
    from cvxsec.files.workspace import load_matrix
    from cvxsec.studies.comparisons import compare_orders, compare_solvers
    from cvxsec.studies.duality import bc_to_mac, equivalent_objective, mac_to_bc
    from cvxsec.studies.regions import Region, rate_region
    from cvxsec.studies.schedules import Schedule, max_min_rate, with_min_rates
    from cvxsec.studies.summaries import summarize
    from cvxsec.studies.sweeps import sweep

__all__ = [
    "SCS",
    "Active",
    "Backend",
    "Ball",
    "BeyondDiagonal",
    "Block",
    "Blocklength",
    "Channel",
    "Clarabel",
    "Comparison",
    "CovarianceBall",
    "CovarianceLimit",
    "Covert",
    "CvxsecError",
    "CvxsecWarning",
    "Design",
    "Distortion",
    "EavesdropperSINR",
    "EnergyEfficiency",
    "Fading",
    "GroupPower",
    "Hybrid",
    "InfeasibleError",
    "InterferenceLimit",
    "InvalidInputError",
    "Link",
    "MaxMin",
    "Maximize",
    "MinPower",
    "MinRates",
    "MinReceivedPower",
    "MinSINR",
    "Minimize",
    "Model",
    "Mosek",
    "MovableChannel",
    "Multicarrier",
    "Node",
    "Noisy",
    "NonConvexConstraintError",
    "ParametricChannel",
    "Paths",
    "PerAntennaPower",
    "PerReceiverPower",
    "Phases",
    "Positions",
    "Problem",
    "ProportionalFair",
    "Region",
    "Require",
    "Rotation",
    "Scene",
    "Schedule",
    "Selection",
    "ServedBy",
    "Site",
    "Slots",
    "Solution",
    "SolverFailedError",
    "SolverUnavailableError",
    "Star",
    "Status",
    "SurfaceChannel",
    "System",
    "TraceInverse",
    "Trajectory",
    "Unitary",
    "Variable",
    "__version__",
    "baselines",
    "bc_to_mac",
    "channels_from",
    "compare_orders",
    "compare_solvers",
    "db",
    "dbm",
    "equivalent_objective",
    "examples",
    "exp",
    "interpolate",
    "load_channel",
    "load_channels",
    "load_matrix",
    "load_solution",
    "log",
    "mac_to_bc",
    "max_min_rate",
    "maximum",
    "minimum",
    "perturb",
    "rate_region",
    "rayleigh",
    "rician",
    "save",
    "secrecy_rates",
    "solve_many",
    "split",
    "sqrt",
    "steering",
    "summarize",
    "sweep",
    "with_min_rates",
]

# These need pandas, Matplotlib or PyTorch, which one solve does not. So they are imported on first use.
_LATE_MODULES = "baselines", "plot", "torch"
_LATE_NAMES = {
    "files.channels": ["load_channel", "load_channels"],
    "files.in_memory": ["channels_from"],
    "files.saving": ["load_solution", "save"],
    "files.workspace": ["load_matrix"],
    "studies.comparisons": ["compare_orders", "compare_solvers"],
    "studies.duality": ["bc_to_mac", "equivalent_objective", "mac_to_bc"],
    "studies.regions": ["Region", "rate_region"],
    "studies.schedules": ["Schedule", "max_min_rate", "with_min_rates"],
    "studies.summaries": ["summarize"],
    "studies.sweeps": ["sweep"],
}


def __getattr__(name: str) -> Any:
    if name in _LATE_MODULES:
        return importlib.import_module(f"cvxsec.{name}")
    for module, names in _LATE_NAMES.items():
        if name in names:
            return getattr(importlib.import_module(f"cvxsec.{module}"), name)
    raise AttributeError(f"module 'cvxsec' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
