"""Convergence, and means against a swept parameter."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from cvxsec.errors import InvalidInputError
from cvxsec.model.units import nats_per
from cvxsec.plot import style
from cvxsec.problem.solution import Solution
from cvxsec.studies.quantities import Quantity, quantity_of
from cvxsec.studies.summaries import Draws, grid_columns, summarize


def convergence(solutions: Any, *, ax: Any = None, unit: str = "nats", label: str | None = None) -> Any:
    """Draw the best feasible value so far at each step, and the bound. It takes a solution, a list or a dict.

    For a CVXPY method the curve is each iterate's weighted sum rate, which can lie above the bound while it
    still uses too much power. With another objective, it is what each step maximises, with any penalties.
    """
    pairs, divisor = style.labelled(solutions, Solution, label, "solutions"), nats_per(unit)
    if len({type(solution.problem.form.objective) for _, solution in pairs}) > 1:
        raise InvalidInputError("The solutions have different objectives, so they cannot share an axis.")
    ax, objective = style.new_axes(ax), pairs[0][1].problem.form.objective
    column, divisor = (
        "lagrangian" if pairs[0][1].problem.objective else "weighted_sum_rate",
        divisor if objective.unit else 1,
    )
    for name, solution in pairs:
        steps, best = solution.history.table, solution.history.best
        if solution.solver is None and np.isfinite(best).any():
            steps = steps.assign(**{column: objective.sense * best}).dropna(subset=column)
        for method, part in steps.groupby("method", sort=False):
            on_solver = f"{method} on {solution.solver}" if method != "direct" else method
            text = (
                on_solver if name is None else name if steps["method"].nunique() == 1 else f"{name}: {method}"
            )
            ax.plot(
                part.index + 1,
                objective.sense * part[column] / divisor,
                label=text,
                markevery=max(1, len(part) // 25),
                **style.line(len(ax.lines)),
            )
    if bounds := [solution.bound for _, solution in pairs if np.isfinite(solution.bound)]:
        bound, side = (max(bounds), "upper") if objective.sense > 0 else (min(bounds), "lower")
        ax.axhline(bound / divisor, color="0.45", linewidth=0.8, label=f"{side} bound", zorder=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    quantity = Quantity(objective.name, objective.unit).secret(pairs[0][1].problem.form.is_secret)
    return style.finish(ax, "Step", _with_unit(quantity.name.capitalize(), quantity, unit))


def sweep(
    table: pd.DataFrame,
    x: str | None = None,
    *,
    ax: Any = None,
    unit: str = "nats",
    value: str | None = None,
    xlabel: str | None = None,
    by: Any = (),
    clip: bool = False,
    below: float | None = None,
) -> Any:
    """Draw each scheme's mean against a grid key, with its 95% interval.

    Args:
        table: from `sweep` or from `summarize`.
        x: the grid key along the axis; by default the first with several values. Other keys make more lines.
        ax: the axes to draw on.
        unit: "nats" or "bits". A column of your own, or any other that is not a rate, is drawn as it is.
        value, by, clip: as in `summarize`. A summary is drawn as it was made, in bits if it is in bits.
        below: a level, in that unit. The share of the draws under it, the outage, is then drawn.
        xlabel: by default from the key: `power_dbm` reads "Power (dBm)".
    """
    divisor = nats_per(unit)
    if not (isinstance(table, pd.DataFrame) and "ci_low" in table):
        table = summarize(table, value or "weighted_sum_rate", by=by, unit=unit, clip=clip, below=below)
    elif clip or below is not None:
        raise InvalidInputError(
            "clip and below need the draws, so pass the table of cs.sweep, not its summary."
        )
    summary, said = table, table.attrs
    quantity = Quantity(
        *said.get("quantity") or quantity_of(summary, said.get("value", value or "weighted_sum_rate"))
    )
    if said.get("unit") == "bits" or not quantity.unit:
        divisor, unit = 1.0, "bits"
    ylabel = _with_unit(f"Mean {quantity.name}", quantity, unit)
    if below is not None:
        share, level = summary.iloc[:, -1], f"{below:g} {quantity.unit.format(f'{unit}/s/Hz')}".strip()
        summary, ylabel = (
            summary.assign(mean=share, ci_low=share, ci_high=share),
            f"Share of draws below {level}",
        )
    keys = grid_columns(summary)
    varying = [key for key in keys if summary[key].nunique(dropna=False) > 1]
    x = x or next(iter(varying + keys), None)
    if x not in keys:
        raise InvalidInputError(f"x must be one of the sweep's grid keys, which are {keys}, not {x!r}.")
    ax, others = style.new_axes(ax), [key for key in varying if key != x]
    numeric = pd.api.types.is_numeric_dtype(summary[x])
    for (scheme, *settings), rows in summary.groupby(["scheme", *others], sort=False, dropna=False):
        rows, look = rows.sort_values(x) if numeric else rows, style.line(len(ax.lines))
        text = _curve_name(scheme, dict(zip(others, settings)), rows["failures"].sum())
        places = rows[x] if numeric else rows[x].map(str)
        ax.plot(places, rows["mean"] / divisor, label=text, **look)
        ax.fill_between(
            places,
            rows["ci_low"] / divisor,
            rows["ci_high"] / divisor,
            color=look["color"],
            alpha=0.18,
            linewidth=0,
        )
    if (
        numeric
        and "db" not in x.lower()
        and summary[x].min() > 0
        and summary[x].max() >= 100 * summary[x].min()
    ):
        ax.set_xscale("log")
    elif pd.api.types.is_integer_dtype(summary[x]):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return style.finish(ax, xlabel or _axis_name(x), ylabel)


def cdf(
    table: pd.DataFrame,
    value: str = "weighted_sum_rate",
    *,
    ax: Any = None,
    unit: str = "nats",
    by: Any = (),
    clip: bool = False,
) -> Any:
    """Draw the share of a sweep's draws at or below each value: a curve for each scheme and grid point.

    The arguments are those of `summarize`. Draws without a result are left out, and the legend counts them.
    """
    draws = Draws.of(table, value, by, unit, clip)
    ax, others = (
        style.new_axes(ax),
        [key for key in draws.keys[:-1] if draws.table[key].nunique(dropna=False) > 1],
    )
    for (scheme, *settings), rows in draws.table.groupby(["scheme", *others], sort=False, dropna=False):
        values = np.sort(draws.values[rows.index].dropna())
        text = _curve_name(scheme, dict(zip(others, settings)), len(rows) - len(values))
        places = np.concatenate([values[:1], values])
        look = style.line(len(ax.lines)) | {"markevery": max(1, len(places) // 8), "drawstyle": "steps-post"}
        ax.plot(places, np.linspace(0, 1, len(places)), label=text, **look)
    ax.set_ylim(-0.02, 1.02)
    name = draws.quantity.name
    return style.finish(
        ax, _with_unit(name[:1].upper() + name[1:], draws.quantity, unit), "Share of draws at or below"
    )


def _curve_name(scheme: str, settings: dict[str, Any], failures: int) -> str:
    text = ", ".join([scheme.replace("_", " "), *(f"{key} = {setting}" for key, setting in settings.items())])
    return text + f" ({failures} failed)" * bool(failures)


def _with_unit(name: str, quantity: Quantity, unit: str) -> str:
    return name + f" ({quantity.unit.format(f'{unit}/s/Hz')})" * bool(quantity.unit)


def _axis_name(key: str) -> str:
    *words, last = key.split("_")
    units = {"db": "dB", "dbm": "dBm", "w": "W"}
    units |= {"bits": "bits/s/Hz", "nats": "nats/s/Hz"} if words[-1:] in (["rate"], ["target"]) else {}
    name = " ".join(words or ["power"]) if last.lower() in units else key.replace("_", " ")
    name = "SNR" if name.lower() == "snr" else name[:1].upper() + name[1:]
    return f"{name} ({units[last.lower()]})" if last.lower() in units else name
