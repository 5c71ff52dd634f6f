"""How the encoding orders compare, and how the power is shared."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cvxsec.channels.nodes import time_shares
from cvxsec.errors import InvalidInputError
from cvxsec.model.units import nats_per
from cvxsec.numerics.linalg import energy
from cvxsec.plot import style
from cvxsec.problem.solution import Solution, factors_of
from cvxsec.studies.regions import Region

_MOST_BARS = 24
POWER_UNITS = {
    "linear": "Power (linear)",
    "W": "Power (W)",
    "mW": "Power (mW)",
    "share": "Share of the power",
}


def orders(tables: Any, *, ax: Any = None, unit: str = "nats") -> Any:
    """Draw a bar for each order from `compare_orders`, and star the descending ones.

    A dict of tables gives a group of bars for each label. Past 24 orders, only the best 24 are drawn.
    """
    pairs, divisor = style.labelled(tables, pd.DataFrame, None, "tables"), nats_per(unit)
    if not all({"order", "weighted_sum_rate", "descending"} <= set(table.columns) for _, table in pairs):
        raise InvalidInputError("tables must come from cs.compare_orders.")
    ax, seen = style.new_axes(ax), set()
    has_objective = all("objective_value" in table for _, table in pairs)
    column, divisor = ("objective_value", 1.0) if has_objective else ("weighted_sum_rate", divisor)
    for group, (_, table) in enumerate(pairs):
        # A table with an objective is ranked by it already.
        rows = (table if has_objective else table.nlargest(_MOST_BARS, column)).dropna(subset=column)[
            :_MOST_BARS
        ]
        rows = rows.assign(
            name=[x if isinstance(x, str) else ", ".join(map(str, x)) for x in rows["order"]]
        ).sort_values("name")
        for index, row in enumerate(rows.itertuples()):
            height = getattr(row, column) / divisor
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
                    "label": None
                    if "*" in seen
                    else f"descending {'multipliers' if has_objective else 'weights'}",
                }
                ax.plot(
                    place, height + np.copysign(0.035, height) * rows[column].abs().max() / divisor, **star
                )
                seen.add("*")
            seen.add(row.name)
    names = list(rows["name"]) if len(pairs) == 1 else [label or "" for label, _ in pairs]
    ax.set_xticks(range(len(names)), names, rotation=90 if len(names) > 6 else 0)
    ax.margins(y=0.16)
    xlabel = "Encoding order, first to last" if len(pairs) == 1 else ""
    noun = "secrecy rate" if any(table.attrs.get("is_secret") for _, table in pairs) else "rate"
    ylabel = (
        "Objective value (rates in nats)" if has_objective else style.rate_label(f"Weighted sum {noun}", unit)
    )
    style.finish(ax, xlabel, ylabel, loc="upper left", ncols=4, handlelength=2)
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
    unit = power_unit(unit)
    if isinstance(result, Solution):
        powers = _powers(result, unit).sum(axis=1)
        ax = style.new_axes(ax)
        for k, (signal, own, below) in enumerate(_stacked(result, powers)):
            ax.bar(range(len(own)), own, bottom=below, label=signal, **style.bar(k))
        return _finish_stack(ax, powers, "Transmit antenna", unit)
    pairs = style.labelled(result, Region, label, "result, unless it is a Solution,")
    if any(each.rates.shape[1] != 2 or each.problem.model is not None for _, each in pairs):
        raise InvalidInputError(
            "Power against the weight needs two receivers. Plot one of region.solutions instead."
        )
    ax = style.new_axes(ax)
    for name, each in pairs:
        for k, powers in enumerate(
            np.array([_powers(solution, unit).sum(axis=(1, 2))[:2] for solution in each.solutions]).T
        ):
            text = f"receiver {k}" + (f", {name}" if name else "")
            ax.plot(each.weights[:, 0], powers, label=text, markevery=0.1, **style.line(len(ax.lines)))
    return style.finish(ax, "Weight $w_0 = 1 - w_1$", POWER_UNITS[unit])


def power_by_carrier(solution: Solution, *, ax: Any = None, unit: str = "linear") -> Any:
    """Draw each carrier's or slot's power, stacked by signal. `unit` is as in `power_allocation`."""
    if not isinstance(solution, Solution) or not solution.problem.form.carriers:
        raise InvalidInputError(
            "power_by_carrier takes the Solution of a problem on a cs.Multicarrier or cs.Slots."
        )
    unit = power_unit(unit)
    ax, powers = style.new_axes(ax), powers_by_carrier(solution, unit)
    edges = np.arange(powers.shape[1] + 1) - 0.5
    for k, (name, own, below) in enumerate(_stacked(solution, powers)):
        look = style.bar(k)
        ax.stairs(
            below + own, edges, baseline=below, fill=True, label=name, facecolor=look.pop("color"), **look
        )
    ax.set_xlim(edges[0], edges[-1])
    return _finish_stack(ax, powers, "Carrier" if solution.durations is None else "Slot", unit)


def power_unit(unit: str) -> str:
    if unit not in (*POWER_UNITS, "nats", "bits"):
        raise InvalidInputError(f"unit must be one of {', '.join(map(repr, POWER_UNITS))}, not {unit!r}.")
    return unit if unit in POWER_UNITS else "linear"


def _powers(solution: Solution, unit: str) -> np.ndarray:
    """By signal, carrier and antenna."""
    powers = {"mW": 1e3, "share": 1 / (solution.power or 1)}.get(unit, 1.0) * energy(factors_of(solution), 1)
    return powers.reshape(len(powers), -1, powers.shape[-1])


def powers_by_carrier(solution: Solution, unit: str) -> np.ndarray:
    """By signal, and by carrier or slot."""
    return np.asarray(_powers(solution, unit).sum(axis=2) / time_shares(solution.designed_channel))


def _stacked(solution: Solution, powers: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each signal's name, its powers, and those of the signals below it."""
    return zip(signal_names(solution.problem), powers, np.cumsum(powers, axis=0) - powers)


def signal_names(problem: Any) -> list[str]:
    """In the order of a constraint's Q."""
    names = [f"{problem.form.transmitter.noun[:-1]} {k}" for k in range(problem.form.transmitter.data)]
    return names + [x.replace("_", " ") for x in problem.form.transmitter.others]


def _finish_stack(ax: Any, powers: np.ndarray, xlabel: str, unit: str) -> Any:
    ax.locator_params(axis="x", integer=True)
    ax.set_ylim(0, 1.25 * powers.sum(axis=0).max() or 1)
    return style.finish(ax, xlabel, POWER_UNITS[unit], loc="upper center", ncols=3, handlelength=2)
