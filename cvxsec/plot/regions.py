"""Rate regions in two and three dimensions."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from scipy.spatial import ConvexHull

from cvxsec.errors import InvalidInputError
from cvxsec.model.units import nats_per
from cvxsec.numerics.linalg import Array
from cvxsec.plot import style
from cvxsec.studies.regions import Region


def region(
    regions: Any, *, ax: Any = None, unit: str = "nats", label: str | None = None, receivers: Any = None
) -> Any:
    """Draw the boundary of a region, or of several: a list, or a dict by label.

    Args:
        regions: from `rate_region`.
        ax: the axes to draw on; 3-D for three receivers.
        unit: "nats" or "bits".
        label: the legend's entry for a single region.
        receivers: the two or three receivers to show. The others are projected away.
    """
    pairs, divisor = style.labelled(regions, Region, label, "regions"), nats_per(unit)
    count = min(each.rates.shape[1] for _, each in pairs)
    shown = list(range(count) if receivers is None else receivers)
    if len(set(shown)) != len(shown) or len(shown) not in (2, 3) or not set(shown) <= set(range(count)):
        raise InvalidInputError(
            f"A plot shows two or three receivers, and the region has {count}. "
            "Pick them with receivers=[0, 1]."
        )
    ax = style.new_axes(ax, three_d=len(shown) == 3)
    for name, each in pairs:
        points = each.rates[[solution.achievable for solution in each.solutions]][:, shown]
        (_draw_boundary if len(shown) == 2 else _draw_solid)(ax, np.maximum(points, 0) / divisor, name)
    noun = "Secrecy rate" if any(x.problem.form.is_secret for _, x in pairs) else "Rate"
    names = [style.rate_label(f"{noun} $R_{{{k}}}$", unit) for k in shown]
    if len(shown) == 3:
        ax.set(zlabel=names[2])
        ax.view_init(elev=22, azim=40)
        ax.set_box_aspect(None, zoom=0.86)
        return style.finish(ax, *names[:2], loc="upper right")
    right, top = np.where(ax.dataLim.max > 0, ax.dataLim.max, 1)
    ax.set(xlim=(0, 1.06 * right), ylim=(0, 1.06 * top))
    return style.finish(ax, *names)


def _hull(points: Array) -> tuple[Array, Any]:
    """The points with their shadows on the axes' planes, and the convex hull of all, scaled to a cube."""
    size = points.shape[1]
    points = np.where(points > 1e-10 * points.max(initial=0), points, 0)
    cloud = np.vstack([np.zeros((1, size)), *(points * mask for mask in product((0, 1), repeat=size))])
    reach = cloud.max(axis=0)
    # The small simplex keeps the hull solid when some receiver has no rate at all.
    scaled = np.vstack([cloud / np.where(reach > 1e-12 * reach.max(), reach, np.inf), 1e-6 * np.eye(size)])
    return np.vstack([cloud, np.zeros((size, size))]), ConvexHull(scaled)


def _boundary(points: Array) -> Array:
    cloud, hull = _hull(points)
    corners = cloud[hull.vertices]
    corners = corners[corners.any(axis=1)] if corners.any() else corners[:1]
    boundary = corners[np.argsort(np.arctan2(corners[:, 1], corners[:, 0]))]
    if not cloud.max(axis=0).all():
        # With one receiver silent, the region is a stretch of an axis.
        boundary = np.vstack([np.zeros(2), cloud.max(axis=0)])
    return boundary


def _draw_boundary(ax: Any, points: Array, label: str | None) -> None:
    boundary = _boundary(points)
    marks = 0.12 if len(boundary) > 8 else None
    ax.plot(
        *boundary.T,
        label=label,
        markevery=marks,
        clip_on=len(boundary) > 2,
        zorder=3,
        **style.line(len(ax.lines)),
    )


def _draw_solid(ax: Any, points: Array, label: str | None) -> None:
    index = len(ax.collections)
    look = style.line(index)
    cloud, hull = _hull(points)
    outer = hull.equations[:, :3].min(axis=1) > -0.999
    # Later regions are usually the smaller ones inside, so they are drawn more solid and on top.
    ax.computed_zorder = False
    shade = 0.45 + 0.55 * np.abs(hull.equations[outer, :3] @ [0.2, 0.4, 0.89])
    colours = np.column_stack(
        [
            1 - shade[:, None] * (1 - np.array(to_rgb(look["color"]))),
            np.full(len(shade), 0.7 if index else 0.3),
        ]
    )
    ax.add_collection3d(
        Poly3DCollection(cloud[hull.simplices[outer]], facecolors=colours, linewidths=0, zorder=index + 1)
    )
    for hidden in range(3):
        rim = np.insert(_boundary(np.delete(points, hidden, axis=1)), hidden, 0, axis=1)
        ax.plot(*rim.T, **look | {"marker": "", "label": None if hidden else label, "zorder": index + 1.5})
    reach = np.maximum(
        cloud.max(axis=0), [ax.get_xlim()[1], ax.get_ylim()[1], ax.get_zlim()[1]] if index else 1e-12
    )
    ax.set(xlim=(0, reach[0]), ylim=(0, reach[1]), zlim=(0, reach[2]))
    ax.locator_params(nbins=5)
