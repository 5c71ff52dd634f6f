"""What a column of a sweep measures, and what it is once negative rates count as 0."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from cvxsec.errors import InvalidInputError
from cvxsec.model.objectives import BUILT_IN, OWN, WEIGHTED_SUM, EnergyEfficiency, MaxMin, MinPower, Objective

_RATE = r"rate_\d+"
_IN_NATS = re.compile(rf"{_RATE}|(clipped_)?weighted_sum_rate|sum_rate|gap")


class Quantity(NamedTuple):
    name: str
    unit: str  # with a place for the rates' unit; empty if it is the same in nats and in bits

    def secret(self, is_secret: bool) -> "Quantity":
        """With an eavesdropper, a rate is a secrecy rate."""
        is_rate = is_secret and self.unit
        return self._replace(name=re.sub(r"\brate\b", "secrecy rate", self.name)) if is_rate else self


def quantity_of(table: pd.DataFrame, column: str, *, needs_unit: bool = False) -> Quantity:
    return _plain_quantity(table, column, needs_unit).secret(table.attrs.get("is_secret", False))


def _plain_quantity(table: pd.DataFrame, column: str, needs_unit: bool) -> Quantity:
    if column == "objective_value" and (objective := _objective(table)) is not None:
        return Quantity(objective.name, objective.unit)
    if column == "objective_value" and needs_unit:
        raise InvalidInputError(
            "The table does not say what its objective is, so objective_value cannot be put in bits. "
            "Summarize each sweep's own table, or divide the column by np.log(2) yourself."
        )
    return Quantity(column.replace("_", " "), "{}" * bool(_IN_NATS.fullmatch(column)))


def _objective(table: pd.DataFrame) -> type[Objective] | None:
    """A table that was joined, or read from a file, has only its numbers to tell by."""
    if "objective" in table.attrs:
        return (BUILT_IN | OWN).get(table.attrs["objective"], Objective)
    for kind, column in (type(WEIGHTED_SUM), "weighted_sum_rate"), (MinPower, "power_used"):
        if column in table and np.allclose(table[column], table["objective_value"], 1e-9, 0, equal_nan=True):
            return kind
    return None


def clipped(table: pd.DataFrame, column: str) -> pd.Series:
    rates = table.filter(regex=f"^{_RATE}$")
    is_whole, objective = ~(rates < 0).any(axis=1), _objective(table) if column == "objective_value" else None
    if re.fullmatch(_RATE, column) or objective is MaxMin:
        return table[column].clip(lower=0)
    if column == "sum_rate":
        return table[column].where(is_whole, rates.clip(lower=0).sum(axis=1))
    if column != "weighted_sum_rate" and objective not in (Objective, EnergyEfficiency):
        raise InvalidInputError(
            f"clip acts on rates, and on objectives that are rates, but not on {column!r}."
        )
    whole, totals = table["weighted_sum_rate"], table.get("clipped_weighted_sum_rate", np.nan)
    # With weights of 1, the rates alone tell.
    of_sum = clipped(table, "sum_rate").where(np.isclose(whole, table["sum_rate"], 1e-12, 0))
    totals = whole.where(is_whole, pd.Series(totals, table.index).fillna(of_sum))
    if (totals.isna() & ~is_whole).any():
        raise InvalidInputError("clip needs the column clipped_weighted_sum_rate. Run the sweep again.")
    return (
        table[column].where(is_whole, totals * table[column] / whole)
        if objective is EnergyEfficiency
        else totals
    )
