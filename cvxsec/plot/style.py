"""Axes and line styles that stay apart in greyscale."""

from collections.abc import Mapping
from typing import Any

from cvxsec.errors import InvalidInputError
from cvxsec.plot.legends import place_legend

_COLOURS = ("#003f7f", "#d55e00", "#009e73", "#000000", "#a64d9c", "#8a8a8a", "#b08900")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = ("o", "s", "^", "D", "v", "x", "P", "*")
_FILLS = ("#27598c", "#f0b27a", "#8fd3bd", "#e6e6e6", "#c79ac2", "#9a9a9a", "#f3e39b")
_HATCHES = ("", "///", "...", "xxx", "\\\\\\", "---", "++")
# More letters than this would run off an axis that has its legend below.
_LONG_LABEL = 38


def new_axes(
    ax: Any, *, three_d: bool = False, size: tuple[float, float] | None = None, make_figure: Any = None
) -> Any:
    """The given axes, or new ones in a figure from `make_figure`, by default pyplot's."""
    if ax is not None:
        if three_d != (ax.name == "3d"):
            raise InvalidInputError(f"ax must be {'3-D' if three_d else '2-D'} axes for this plot.")
        return ax
    if make_figure is None:
        import matplotlib.pyplot as plt

        make_figure = plt.figure
    figure = make_figure(figsize=size or (5.2, 4.6 if three_d else 3.9), layout="constrained")
    return figure.add_subplot(projection="3d" if three_d else None)


def line(index: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4.5,
        "markerfacecolor": "none",
        "linewidth": 1.4,
    }


def bar(index: int) -> dict[str, Any]:
    return {
        "color": _FILLS[index % len(_FILLS)],
        "hatch": _HATCHES[index % len(_HATCHES)],
        "edgecolor": "black",
        "linewidth": 0.6,
    }


def labelled(items: Any, kind: type, label: str | None, name: str) -> list[tuple[str | None, Any]]:
    """One item, a list, or a dict by label, as pairs of label and item."""
    pairs: list[tuple[str | None, Any]] = [(label, items)]
    if isinstance(items, Mapping):
        pairs = [(str(key), item) for key, item in items.items()]
    elif isinstance(items, list | tuple):
        pairs = [(None, item) for item in items]
    if not pairs or not all(isinstance(item, kind) for _, item in pairs):
        raise InvalidInputError(f"{name} must be a {kind.__name__}, or a list or dict of them.")
    return pairs


def rate_label(name: str, unit: str) -> str:
    return f"{name} ({unit}/s/Hz)"


def finish(ax: Any, xlabel: str, ylabel: str, **legend: Any) -> Any:
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    if len(ylabel) > _LONG_LABEL:
        ax.yaxis.label.set_fontsize("small")
    ax.grid(True, color="0.88", linewidth=0.6)
    if ax.get_legend_handles_labels()[1]:
        place_legend(ax, **{"fontsize": "small", "handlelength": 3} | legend)
    return ax
