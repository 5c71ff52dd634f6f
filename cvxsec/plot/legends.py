"""A legend that covers no curve, band or bar."""

from typing import Any

import numpy as np
from matplotlib.transforms import offset_copy

# In points: from the axes down to a legend below them, past the ticks and the label.
_BELOW_THE_LABEL = 32
# Where it must stay inside, the axis grows by this share at a time, at most so often.
_HEADROOM, _RISES = 0.15, 14
# A legend below the axes has a second column if no label has more letters.
_SHORT_LABEL = 30


def place_legend(ax: Any, **style: Any) -> None:
    """In a free spot; else below the axes, if the figure makes room for that; else under a higher top."""
    ax.legend(**style)
    if ax.name == "3d" or not _covers_data(ax):
        return
    figure = ax.get_figure()
    if figure.get_layout_engine() is not None:
        columns = 2 if max(map(len, ax.get_legend_handles_labels()[1])) <= _SHORT_LABEL else 1
        below = offset_copy(ax.transAxes, figure, y=-_BELOW_THE_LABEL, units="points")
        ax.legend(
            **style | {"loc": "upper center", "ncols": columns},
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            frameon=False,
        )
        return
    for _ in range(_RISES):
        to_data = (ax.transScale + ax.transLimits).inverted()
        ax.set_ylim(top=to_data.transform((0, 1 + _HEADROOM))[1])
        if not _covers_data(ax):
            return


def _covers_data(ax: Any) -> bool:
    ax.get_figure().draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    lines = [x.get_transform().transform_path(x.get_path()) for x in ax.lines]
    areas = [x.get_transform().transform_path(x.get_path()) for x in ax.patches]
    areas += [x.get_transform().transform_path(path) for x in ax.collections for path in x.get_paths()]
    return any(
        path.intersects_bbox(box, filled=is_area) or box.count_contains(np.nan_to_num(path.vertices, nan=-1))
        for paths, is_area in ((lines, False), (areas, True))
        for path in paths
        if len(path.vertices)
    )
