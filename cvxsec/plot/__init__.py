"""Figures that are fit for a paper. Each function takes `ax=` and `unit=`, and returns the axes.

No global style is changed and no display is needed. Save with `ax.figure.savefig("name.pdf")`.
"""

from cvxsec.plot.beams import beampattern
from cvxsec.plot.curves import cdf, convergence, sweep
from cvxsec.plot.hardware import positions, surface
from cvxsec.plot.maps import scene, trajectory
from cvxsec.plot.regions import region
from cvxsec.plot.shares import orders, power_allocation, power_by_carrier

__all__ = [
    "beampattern",
    "cdf",
    "convergence",
    "orders",
    "positions",
    "power_allocation",
    "power_by_carrier",
    "region",
    "scene",
    "surface",
    "sweep",
    "trajectory",
]
