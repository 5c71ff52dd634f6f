"""A scene from above."""

from typing import Any

from matplotlib.patches import Circle

from cvxsec import checks
from cvxsec.channels.channel import by_name
from cvxsec.plot import style
from cvxsec.scenes.scene import Scene

_MARKERS = {"transmitter": "^", "receivers": "o", "eavesdroppers": "x", "surface": "s"}


def scene(scene: Scene, *, ax: Any = None, unit: str = "nats", draw: int = 0, seed: int = 0) -> Any:
    """Draw the sites of one draw from above, with their discs and the links that are not blocked.

    No rate is drawn, so `unit` changes nothing.
    """
    checks.instance_of(scene, Scene, "scene")
    ax, places = style.new_axes(ax), dict(zip(scene.placed_sites, scene.positions(draw, seed).values()))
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
            x, y = site.position[:2]
            ax.add_patch(Circle((x, y), site.radius, color=look["color"], alpha=0.12, linewidth=0))
        if names:
            ax.plot(*zip(*(places[x][:2] for x in names)), label=label, **look)
    ax.set_aspect("equal", "datalim")
    return style.finish(ax, "x (m)", "y (m)", handlelength=1)
