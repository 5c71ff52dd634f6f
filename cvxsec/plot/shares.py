"""How the encoding orders compare, and how the power is shared."""

from typing import Any

import numpy as np
import pandas as pd

from cvxsec.errors import InvalidInputError
from cvxsec.model.units import nats_per
from cvxsec.plot import style
from cvxsec.problem.solution import Solution
from cvxsec.studies.regions import Region

_MOST_BARS = 24


def orders(tables: Any, *, ax: Any = None, unit: str = "nats") -> Any:
    """Draw a bar for each order from `compare_orders`, and star the descending ones.

    A dict of tables gives a group of bars for each label. Past 24 orders, only the best 24 are drawn.
    """
    pairs, divisor = style.labelled(tables, pd.DataFrame, None, "tables"), nats_per(unit)
    if not all({"order", "weighted_sum_rate", "descending"} <= set(table.columns) for _, table in pairs):
        raise InvalidInputError("tables must come from cs.compare_orders.")
    ax, seen = style.new_axes(ax), set()
    for group, (_, table) in enumerate(pairs):
        rows = table.nlargest(_MOST_BARS, "weighted_sum_rate")
        rows = rows.assign(
            name=[x if isinstance(x, str) else ", ".join(map(str, x)) for x in rows["order"]]
        ).sort_values("name")
        for index, row in enumerate(rows.itertuples()):
            height = row.weighted_sum_rate / divisor
            if len(pairs) == 1:
                place = float(index)
                ax.bar(place, height, 0.75, **style.bar(0 if row.descending else 3))
            else:
                place = group + 0.85 * ((index + 0.5) / len(rows) - 0.5)
                ax.bar(
                    place,
                    height,
                    0.85 / len(rows),
                    label=None if row.name in seen else row.name,
                    **style.bar(index),
                )
            if row.descending:
                star = {
                    "marker": "*",
                    "color": "black",
                    "linestyle": "none",
                    "label": None if "*" in seen else "descending weights",
                }
                ax.plot(place, height + 0.035 * rows["weighted_sum_rate"].max() / divisor, **star)
                seen.add("*")
            seen.add(row.name)
    names = list(rows["name"]) if len(pairs) == 1 else [label or "" for label, _ in pairs]
    ax.set_xticks(range(len(names)), names, rotation=90 if len(names) > 6 else 0)
    ax.margins(y=0.16)
    xlabel = "Encoding order, first to last" if len(pairs) == 1 else ""
    style.finish(
        ax, xlabel, style.rate_label("Weighted sum rate", unit), loc="upper left", ncols=4, handlelength=2
    )
    ax.xaxis.grid(False)
    return ax


def power_allocation(result: Any, *, ax: Any = None, unit: str = "linear", label: str | None = None) -> Any:
    """Draw a solution's power by antenna and receiver, or a two-receiver region's power against the weight.

    Args:
        result: a `Solution`; or a `Region`, or a list or dict of them.
        ax: the axes to draw on.
        unit: "linear" for the problem's own unit, "W" to name that unit watts, "mW" to convert from
            watts, or "share" for a part of the total. "nats" and "bits" mean "linear", as no rate is drawn.
        label: the legend's entry for a single region.
    """
    names = {"linear": "Power (linear)", "W": "Power (W)", "mW": "Power (mW)", "share": "Share of the power"}
    unit = "linear" if unit in ("nats", "bits") else unit
    if unit not in names:
        raise InvalidInputError(f"unit must be one of {', '.join(map(repr, names))}, not {unit!r}.")

    def by_antenna(solution: Solution) -> np.ndarray:
        scale = {"mW": 1e3, "share": 1 / (solution.power or 1)}.get(unit, 1.0)
        return scale * (np.abs(solution._factors) ** 2).sum(axis=2)

    if isinstance(result, Solution):
        ax, powers = style.new_axes(ax), by_antenna(result)
        problem = result.problem
        labels = [f"{problem._transmitter.noun[:-1]} {k}" for k in range(len(result.covariances))]
        labels += ["artificial noise"] * problem.artificial_noise + ["known signal"] * problem.known_signal
        for k, (own, below) in enumerate(zip(powers, np.cumsum(powers, axis=0) - powers)):
            ax.bar(
                range(len(own)),
                own,
                bottom=below,
                label=labels[k],
                **style.bar(k),
            )
        ax.locator_params(axis="x", integer=True)
        ax.set_ylim(0, 1.25 * powers.sum(axis=0).max() or 1)
        return style.finish(ax, "Transmit antenna", names[unit], loc="upper center", ncols=3, handlelength=2)
    pairs = style.labelled(result, Region, label, "result, unless it is a Solution,")
    if any(each.rates.shape[1] != 2 or each.problem.model is not None for _, each in pairs):
        raise InvalidInputError(
            "Power against the weight needs two receivers. Plot one of region.solutions instead."
        )
    ax = style.new_axes(ax)
    for name, each in pairs:
        for k, powers in enumerate(
            np.array([by_antenna(solution).sum(axis=1)[:2] for solution in each.solutions]).T
        ):
            text = f"receiver {k}" + (f", {name}" if name else "")
            ax.plot(each.weights[:, 0], powers, label=text, markevery=0.1, **style.line(len(ax.lines)))
    return style.finish(ax, "Weight $w_0 = 1 - w_1$", names[unit])
