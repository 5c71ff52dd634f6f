"""Means and confidence intervals of a sweep."""

import re
import warnings
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cvxsec import checks
from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.model.units import nats_per
from cvxsec.studies.quantities import Quantity, clipped, quantity_of

_RESULTS = ("draw", "scheme", "weighted_sum_rate", "sum_rate", "status", "gap", "achievable", "error")
# A grid may use these names, and then the table goes without them.
OPTIONAL_RESULTS = ("objective_value", "power_used", "clipped_weighted_sum_rate")
_NO_RESULT = ("failed", "infeasible")
_STATISTICS = ("mean", "ci_low", "ci_high", "count", "failures", "stopped", "unachievable")


class _Summary(pd.DataFrame):  # type: ignore[misc]
    """To fit a terminal, pandas would leave out the middle columns, which hold the means."""

    @property
    def _constructor(self) -> type["_Summary"]:
        return _Summary

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None):
            return str(super().__repr__())


def is_result_column(name: str) -> bool:
    return name in _RESULTS + _STATISTICS or re.fullmatch(r"rate_\d+", name) is not None


def grid_columns(table: pd.DataFrame) -> list[str]:
    """The grid's keys stand before `scheme`, so columns that a user appends are not taken for them."""
    before = table.columns[: table.columns.get_loc("scheme")]
    return [name for name in before if not is_result_column(name) and not name.startswith("Unnamed:")]


def summarize(
    table: pd.DataFrame,
    value: str = "weighted_sum_rate",
    *,
    by: str | Sequence[str] = (),
    unit: str = "nats",
    clip: bool = False,
    below: float | None = None,
) -> pd.DataFrame:
    """The mean over draws, by grid point and scheme.

    Args:
        table: from `sweep`.
        value: the column to average, such as "objective_value", "sum_rate", "rate_0" or a metric.
        by: further columns to group by, such as one that tells joined tables apart.
        unit: "nats" or "bits", for a rate or an objective that is one. Other columns stay as they are.
        clip: count a negative rate as 0, receiver by receiver, as most papers do.
        below: a level, in that unit. The share of the counted draws that lie under it is added as `outage`,
            or as `outage_share` if that name is taken.

    Returns:
        The grid's keys, `scheme`, `mean`, `ci_low` and `ci_high` (the 95% Student t interval), `count`
        (draws in the mean), `failures` (draws without a result, which are not in the mean), and how many
        of the counted draws `stopped` early or are `unachievable`.
    """
    if below is not None and not (isinstance(below, Real) and np.isfinite(below)):
        raise InvalidInputError(f"below must be one finite number, not {below!r}.")
    draws = Draws.of(table, value, by, unit, clip)
    rows, failed = draws.table, draws.table["status"].isin(_NO_RESULT)
    marked = rows[draws.keys].assign(
        mean=draws.values,
        failures=failed,
        stopped=rows["status"] == "stopped",
        unachievable=~failed & ~rows["achievable"].astype(bool),
    )
    groups = marked.groupby(draws.keys, sort=False, dropna=False)
    summary = groups[["failures", "stopped", "unachievable"]].sum()
    summary["mean"], summary["count"] = groups["mean"].mean(), groups["mean"].count()
    half_width = stdtrit(np.maximum(summary["count"] - 1, 1), 0.975) * groups["mean"].sem()
    # A fairness of -inf, from a rate of 0, is the mean of any group that it is in.
    summary["mean"] = summary["mean"].mask(groups["mean"].min() == -np.inf, -np.inf)
    summary["ci_low"], summary["ci_high"] = summary["mean"] - half_width, summary["mean"] + half_width
    summary = _Summary(summary[list(_STATISTICS)].reset_index())
    if below is not None:
        shares = groups["mean"].agg(lambda x: (x.dropna() < below).mean())
        summary["outage_share" if "outage" in summary else "outage"] = shares.to_numpy()
    summary.attrs.update(value=value, quantity=tuple(draws.quantity), unit=unit)
    return summary


class Draws(NamedTuple):
    """One column of a sweep, ready to be averaged or drawn."""

    table: pd.DataFrame  # each draw once
    keys: list[str]  # of the groups, with the scheme last
    values: pd.Series  # NaN where there is no result
    quantity: Quantity

    @classmethod
    def of(cls, table: Any, value: str, by: str | Sequence[str], unit: str, clip: bool) -> "Draws":
        added, divisor = [by] if isinstance(by, str) else list(by), nats_per(unit)
        needed = ("scheme", "status", "achievable", value, *added)
        if not isinstance(table, pd.DataFrame) or not set(needed) <= set(table.columns):
            raise InvalidInputError(
                f"table must come from cs.sweep and have the columns {', '.join(needed)}."
            )
        keys = [*dict.fromkeys(name for name in (*grid_columns(table), *added) if name != "scheme"), "scheme"]
        table = _each_draw_once(table.reset_index(drop=True), keys)
        try:
            values = table[value].astype(float)
        except (TypeError, ValueError):
            raise InvalidInputError(f"The column {value!r} must hold one number in each row.") from None
        quantity = quantity_of(table, value, needs_unit=unit != "nats")
        values = clipped(table, value) if checks.flag(clip, "clip") else values
        values = values / (divisor if quantity.unit else 1)
        return cls(table, keys, values.where(~table["status"].isin(_NO_RESULT)), quantity)


def _each_draw_once(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Drop the rows that only repeat another, and warn of a draw that is in one group twice."""
    if "draw" not in table or not table.duplicated([*keys, "draw"]).any():
        return table
    as_text = table.astype(str)
    as_text = as_text[~as_text.drop(columns=as_text.filter(like="Unnamed:")).duplicated()]
    notes = []
    if dropped := len(table) - len(as_text):
        notes.append(f"{dropped} rows repeat others, as for a grid value listed twice, and count once.")
    if pooled := as_text.duplicated([*keys, "draw"]).sum():
        own = [
            name
            for name in table
            if name not in (*keys, *OPTIONAL_RESULTS) and not is_result_column(str(name))
        ]
        telling = [x for x in own if as_text.duplicated([*keys, "draw", x]).sum() < pooled]
        remedy = (
            f"To keep them apart, pass by={min(telling, key=lambda name: as_text[name].nunique())!r}."
            if telling
            else "If they are other settings, add a column that says so and pass it as by=. If they are "
            "other channels, number the draws anew."
        )
        notes.append(
            f"{pooled} rows have a draw that is in their group already, and are pooled with it. {remedy}"
        )
    warnings.warn(" ".join(["A draw is in one group twice.", *notes]), CvxsecWarning, stacklevel=4)
    return table.loc[as_text.index]
