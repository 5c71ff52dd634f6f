"""The setting that a design gives its hardware."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import MaxNLocator
from scipy.linalg import block_diag

from cvxsec.errors import InvalidInputError
from cvxsec.plot import style
from cvxsec.problem.design import Design
from cvxsec.problem.solution import Solution

# Below this share of the largest, a coefficient is off, and its phase means nothing.
_OFF = 1e-9
_PHASES = {0: "0", np.pi / 2: r"$\pi/2$", np.pi: r"$\pi$", 1.5 * np.pi: r"$3\pi/2$", 2 * np.pi: r"$2\pi$"}


def surface(solution: Solution | Design, *, ax: Any = None, unit: str = "nats") -> Any:
    """Draw each element's modulus as a bar, and its phase as that bar's colour.

    A `Star` has its far side below the axis. Passive elements show their phases alone, and `BeyondDiagonal`
    ones the moduli of the whole matrix. No rate is drawn, so `unit` changes nothing.
    """
    own = _setting(solution, "surface", "coefficients", "SurfaceChannel")
    ax = style.new_axes(ax)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if own.ndim == 3:
        ax.figure.colorbar(ax.imshow(np.abs(block_diag(*own)), cmap="Blues", vmin=0), ax=ax, label="Modulus")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set(xlabel="From element", ylabel="To element")
        return ax
    # Rounding must not take a phase of 0 to the far end of the scale.
    phases, elements = np.mod(np.angle(own) + _OFF, 2 * np.pi), np.arange(own.shape[-1])
    if solution.phases is not None:
        ax.plot(elements, phases, **style.line(0) | {"linestyle": ""})
        ax.set_yticks(list(_PHASES), _PHASES.values())
        return style.finish(ax, "Element", "Phase (rad)")
    colours = ScalarMappable(Normalize(0, 2 * np.pi), "twilight_shifted")
    for sign, sizes, angles in zip((1, -1), np.atleast_2d(np.abs(own)), np.atleast_2d(phases)):
        ax.bar(
            elements,
            sign * sizes,
            color=colours.to_rgba(angles),
            edgecolor="0.3",
            linewidth=min(0.4, 16 / len(elements)),
        )
    bar = ax.figure.colorbar(colours, ax=ax, label="Phase (rad)")
    bar.set_ticks(list(_PHASES), labels=_PHASES.values())
    if own.ndim == 1:
        return style.finish(ax, "Element", "Gain (amplitude)")
    ax.set_yticks([-1, -0.5, 0, 0.5, 1], ["1", "0.5", "0", "0.5", "1"])
    return style.finish(ax, "Element", "Modulus: behind (down), in front (up)")


def positions(solution: Solution | Design, *, ax: Any = None, unit: str = "nats") -> Any:
    """Draw movable antennas in their region, each in a disc that no other's may overlap.

    Of three axes, the last is the colour. No rate is drawn, so `unit` changes nothing.
    """
    own = _setting(solution, "positions", "positions", "MovableChannel")
    # Beside other formulas, the variable has the region and the spacing.
    channel: Any = solution.setting.variables.get("positions", solution.problem.channel)
    ax, axes = style.new_axes(ax), own.shape[1]
    places, (low, high) = (np.pad(x, [(0, 0), (0, 1)])[:, :2] for x in (own, channel.region.T))
    ax.add_patch(Rectangle(low, *high - low, facecolor="0.95", edgecolor="0.35", linewidth=1, zorder=1))
    colour = style.line(0)["color"]
    for place in places if axes < 3 else ():
        ax.add_patch(Circle(place, channel.spacing / 2, color=colour, alpha=0.2, linewidth=0, zorder=2))
    dots = ax.scatter(*places.T, s=20, zorder=3, **{"c": own[:, 2]} if axes == 3 else {"color": colour})
    if axes == 3:
        ax.figure.colorbar(dots, ax=ax, label="z (wavelengths)")
    ax.set_aspect("equal", "datalim" if axes > 1 else "box")
    if axes == 1:
        ax.set(yticks=[], ylim=np.array([-1, 1]) * max(channel.spacing, (high - low)[0] / 10, _OFF))
    return style.finish(ax, "x (wavelengths)", "y (wavelengths)" * (axes > 1))


def _setting(solution: Any, plot: str, name: str, owner: str) -> Any:
    if not isinstance(solution, Solution | Design) or solution.problem is None:
        raise InvalidInputError(f"{plot} takes a Solution or a Design, not a {type(solution).__name__}.")
    if (found := getattr(solution, name)) is None:
        raise InvalidInputError(f"{plot} draws the {name} of a {owner}, and this design has none.")
    return found
