"""A scene, or a flight, from above."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.patches import Circle

from cvxsec import checks
from cvxsec.algebra.expression import Expression, in_order
from cvxsec.algebra.setting import Values, named
from cvxsec.algebra.trajectory import Trajectory
from cvxsec.channels.channel import by_name
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array
from cvxsec.plot import style
from cvxsec.plot.shares import POWER_UNITS, power_unit, powers_by_carrier
from cvxsec.problem.solution import Solution
from cvxsec.scenes.scene import Scene

_MARKERS = {"transmitter": "^", "receivers": "o", "eavesdroppers": "x", "surface": "s"}


def scene(scene: Scene, *, ax: Any = None, unit: str = "nats", draw: int = 0, seed: int = 0) -> Any:
    """Draw the sites of one draw from above, with their discs and the links that are not blocked.

    No rate is drawn, so `unit` changes nothing.
    """
    checks.instance_of(scene, Scene, "scene")
    ax, places = style.new_axes(ax), dict(zip(scene.placed_sites, scene.positions(draw, seed).values()))
    # A site that moves stands at its first point.
    places = {name: x if x.ndim == 1 else _first_point(x) for name, x in places.items()}
    for start, end, link in scene.placed_links:
        if link is not None:
            is_direct = "the surface" not in (start, end)
            ax.plot(
                *zip(places[start][:2], places[end][:2]),
                color="0.7",
                linewidth=0.6,
                linestyle="-" if is_direct else "--",
                zorder=1,
            )
    groups = {
        label: [x for x in places if x.removeprefix("the ").startswith(label.rstrip("s"))]
        for label in _MARKERS
    }
    # A user's name is text, even with a dollar sign or a leading underscore.
    groups |= {
        f"listener {name}".replace("$", r"\$"): [f"listener {name!r}"] for name in by_name(scene.listeners)
    }
    for index, (label, names) in enumerate(groups.items()):
        look = style.line(index) | {"linestyle": "", "markersize": 7, "marker": _MARKERS.get(label, "D")}
        for site in {scene.placed_sites[x][0] for x in names}:
            x, y = (site.position if site.slots is None else _first_point(site.position))[:2]
            ax.add_patch(Circle((x, y), site.radius, color=look["color"], alpha=0.12, linewidth=0))
        if names:
            ax.plot(*zip(*(places[x][:2] for x in names)), label=label, **look)
    ax.set_aspect("equal", "datalim")
    return style.finish(ax, "x (m)", "y (m)", handlelength=1)


def _first_point(path: Any) -> Array:
    """Of numbers, or of a formula at its variables' usual values."""
    if not isinstance(path, Expression):
        return np.asarray(path)[0]
    variables = named(in_order([path]))
    usual = [x.usual(1.0) if x.start is None else x.start for x in variables.values()]
    return Values(variables, usual).of(path)[0]  # type: ignore[no-any-return]


def trajectory(
    solution: Solution, *, ax: Any = None, unit: str = "linear", sites: Mapping[str, Any] | None = None
) -> Any:
    """Draw each `Trajectory` from above, with a dot for each slot whose colour is the transmit power there.

    Args:
        solution: of a problem in `Slots`.
        unit: "linear", in that of the problem's power; or "mW", for one in watts.
        sites: what else to mark: a point, or a list of them, by its label. By default, a scene's sites.
    """
    checks.instance_of(solution, Solution, "solution")
    setting, unit = solution.setting, power_unit(unit)
    paths = {name: setting[name] for name, x in setting.variables.items() if isinstance(x, Trajectory)}
    if not paths or solution.durations is None:
        raise InvalidInputError(
            "plot.trajectory takes the solution of a problem with a cs.Trajectory in cs.Slots."
        )
    marks = {
        label: _points(x, label) for label, x in (_sites_of(solution) if sites is None else sites).items()
    }
    ax, powers = style.new_axes(ax), powers_by_carrier(solution, unit).sum(axis=0)
    for name, path in paths.items():
        x, y = np.pad(path, ((0, 0), (0, 1))).T[:2]
        ax.plot(x, y, color="0.55", linewidth=0.9, zorder=2)
        colours = (
            {"c": powers, "vmin": 0, "cmap": "viridis"} if len(path) == len(powers) else {"color": "0.3"}
        )
        dots = ax.scatter(x, y, s=16, zorder=3, **colours)
        for end, text in (0, "start"), (-1, "end"):
            text += f" of {name}".replace("$", r"\$") * (len(paths) > 1)
            ax.annotate(
                text, (x[end], y[end]), (6, 4 - 14 * abs(end)), textcoords="offset points", fontsize="small"
            )
    for index, (label, points) in enumerate(marks.items()):
        marker = next((x for name, x in _MARKERS.items() if name.startswith(str(label))), "D")
        look = style.line(index) | {"linestyle": "", "markersize": 9, "marker": marker}
        # A leading space keeps a label that starts with an underscore.
        ax.plot(*points.T[:2], label=f" {label}".replace("$", r"\$"), zorder=4, **look)
    ax.figure.colorbar(dots, ax=ax, label=POWER_UNITS[unit])
    ax.set_aspect("equal", "datalim")
    ax.margins(0.1)
    return style.finish(ax, "x (m)", "y (m)", handlelength=1)


def _sites_of(solution: Solution) -> dict[str, list[Array]]:
    found: dict[str, list[Array]] = {}
    for name, place in solution.problem.channel.places.items():
        is_numbered = name.rpartition(" ")[0] in ("receiver", "eavesdropper")
        found.setdefault(name.rpartition(" ")[0] + "s" if is_numbered else name, []).append(place)
    return found


def _points(given: Any, label: str) -> Array:
    points = np.atleast_2d(checks.numeric_array(given, f"sites[{label!r}]"))
    if points.ndim > 2 or points.shape[1] not in (2, 3) or np.iscomplexobj(points):
        raise InvalidInputError(f"sites[{label!r}] must be a point (x, y), or a list of them.")
    return points
