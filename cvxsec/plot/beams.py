"""Where a design sends its power."""

from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.channels.arrays import steering
from cvxsec.errors import InvalidInputError
from cvxsec.model.statement import summed
from cvxsec.plot import style
from cvxsec.plot.shares import signal_names
from cvxsec.problem.design import Design, given_design
from cvxsec.problem.solution import Solution

# The angles that are drawn, at least and for each antenna; and the dB below the peak that the axis shows.
_LEAST_ANGLES, _ANGLES_AN_ANTENNA, _DEPTH = 721, 8, 50


def beampattern(
    solution: Solution | Design, *, ax: Any = None, unit: str = "dB", spacing: float = 0.5, marks: Any = ()
) -> Any:
    """Draw a S a^H against the angle, for a = `steering`: the total, and then each signal's own.

    Args:
        solution: a solution or another design. Its carriers are added up.
        ax: the axes to draw on.
        unit: "dB" above one unit of power, or "linear". "nats" and "bits" mean "dB", as no rate is drawn.
        spacing: between the antennas of the uniform linear array, in wavelengths.
        marks: angles in radians, such as the targets', at which to draw a line.
    """
    if not isinstance(solution, Solution | Design) or solution.problem is None:
        raise InvalidInputError(f"beampattern takes a Solution or a Design, not a {type(solution).__name__}.")
    if unit not in ("dB", "linear", "nats", "bits"):
        raise InvalidInputError(f"unit must be 'dB' or 'linear', not {unit!r}.")
    problem, antennas = solution.problem, solution.problem.channel.n_transmit
    degrees = np.linspace(-90, 90, max(_LEAST_ANGLES, _ANGLES_AN_ANTENNA * antennas + 1))
    rows = steering(antennas, np.radians(degrees), spacing)
    powers = np.vecdot(rows, rows @ summed(given_design(problem, solution, "solution")[0])).real
    curves = {"total": powers.sum(axis=0)}
    if len(sent := [(name, x) for name, x in zip(signal_names(problem), powers) if x.any()]) > 1:
        curves |= dict(sent)
    ax, peak = style.new_axes(ax), float(curves["total"].max()) or 1.0
    for index, (name, curve) in enumerate(curves.items()):
        height = curve if unit == "linear" else 10 * np.log10(np.maximum(curve, peak * 10 ** (-_DEPTH / 5)))
        ax.plot(
            degrees, height, label=name, **style.line(index) | {"marker": "", "linewidth": 1 if index else 2}
        )
    for angle in checks.numeric_array(marks, "marks").ravel() if np.size(marks) else ():
        ax.axvline(np.degrees(angle), color="0.45", linewidth=0.8, zorder=1)
    ax.set(xlim=(-90, 90), xticks=range(-90, 91, 30))
    if unit != "linear":
        ax.set_ylim(10 * np.log10(peak) - _DEPTH, 10 * np.log10(peak) + 3)
    return style.finish(
        ax, "Angle from broadside (degrees)", f"Power ({'linear' if unit == 'linear' else 'dB'})"
    )
