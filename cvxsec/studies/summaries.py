"""Means and confidence intervals of a sweep."""

import re

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cvxsec.errors import InvalidInputError

_RESULTS = ("draw", "scheme", "weighted_sum_rate", "sum_rate", "status", "gap", "achievable", "error")
_STATISTICS = ("mean", "ci_low", "ci_high", "count", "failures", "stopped", "unachievable")


def is_result_column(name: str) -> bool:
    return name in _RESULTS + _STATISTICS or re.fullmatch(r"rate_\d+", name) is not None


def grid_columns(table: pd.DataFrame) -> list[str]:
    """The grid's keys stand before `scheme`, so columns that a user appends are not taken for them."""
    before = table.columns[: table.columns.get_loc("scheme")]
    return [name for name in before if not is_result_column(name) and not name.startswith("Unnamed:")]


def summarize(table: pd.DataFrame, value: str = "weighted_sum_rate") -> pd.DataFrame:
    """The mean over draws, by grid point and scheme.

    Args:
        table: from `sweep`.
        value: the column to average, such as "sum_rate" or "rate_0".

    Returns:
        The grid's keys, `scheme`, `mean`, `ci_low` and `ci_high` (the 95% Student t interval), `count`
        (draws in the mean), `failures` (draws without a result, which are not in the mean), and how many
        of the counted draws `stopped` early or are `unachievable`.
    """
    needed = ("scheme", "status", "achievable", value)
    if not isinstance(table, pd.DataFrame) or not set(needed) <= set(table.columns):
        raise InvalidInputError(f"table must come from cs.sweep and have the columns {', '.join(needed)}.")
    keys = [*grid_columns(table), "scheme"]
    failed = table["status"].isin(["failed", "infeasible"])
    marked = table[keys].assign(
        mean=table[value].where(~failed),
        failures=failed,
        stopped=table["status"] == "stopped",
        unachievable=~failed & ~table["achievable"].astype(bool),
    )
    groups = marked.groupby(keys, sort=False, dropna=False)
    summary = groups[["failures", "stopped", "unachievable"]].sum()
    summary["mean"], summary["count"] = groups["mean"].mean(), groups["mean"].count()
    half_width = stdtrit(np.maximum(summary["count"] - 1, 1), 0.975) * groups["mean"].sem()
    summary["ci_low"], summary["ci_high"] = summary["mean"] - half_width, summary["mean"] + half_width
    summary = summary[list(_STATISTICS)].reset_index()
    summary.attrs["value"] = value
    return summary
