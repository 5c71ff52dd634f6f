"""What a design is chosen for: a function of the rates and the total power.

To add an objective, write a frozen dataclass on `Objective` and list it in `BUILT_IN`. The engine sees
only `lower`, the proof only `expand` and `raised`. Arrays have a batch axis; the largest weight is 1,
and the power is in the unit that `units` names.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import cvxpy as cp
import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.model import checks
from cvxsec.numerics.linalg import TINY, Array
from cvxsec.numerics.rows import Affine, Kind, Pieces, Rows


class Taylor(NamedTuple):
    """What the methods maximise, with its derivatives in the levels and in the power."""

    value: Array  # (B,)
    slopes: Array  # (B, levels)
    power_cost: Array  # (B,): minus the slope in the power


@dataclass(frozen=True)
class Objective:
    """The weighted sum rate, which is what `objective=None` means. The others say where they differ.

    A level is what the objective sees of the rates: each rate, or with `is_least` the one min R_k / w_k.
    """

    name: ClassVar[str] = "weighted sum rate"
    unit: ClassVar[str] = "{}"  # with the rates' unit filled in
    sense: ClassVar[int] = 1  # -1 if a lower value is better
    is_least: ClassVar[bool] = False
    counts_rates: ClassVar[bool] = True
    counts_power: ClassVar[bool] = False
    needs_positive_rates: ClassVar[bool] = False

    def expand(self, weights: Array, levels: Array, power: Array) -> Taylor:
        return Taylor(np.vecdot(weights, levels), weights, np.zeros_like(power))

    def lower(self, rows: Rows, pieces: Pieces, weights: Array) -> Affine:
        """The value of `expand`, as rows of a program."""
        return Affine.total(pieces.rates(rows), weights)

    def in_cvxpy(self, weights: Array, rates: Any) -> Any:
        """The concave part in the rates, for a joint step. The power is charged beside it."""
        return weights @ rates

    def score(self, weights: Array, levels: Array, power: Array) -> Array:
        """What designs are compared by: it rises with `expand`, and `tol` is relative to it."""
        return self.expand(weights, levels, power).value

    def raised(self, score: Array, gain: Array, weights: Array, power: Array) -> Array:
        """The highest score of any design that gains at most `gain` on the tangent at this one."""
        return score + gain

    def units(self, weight: float, power: float) -> tuple[float, float]:
        """For the largest weight and a typical power: the units of the value and of the power."""
        return weight, power

    def unscored(self, score: Any, weights: Array) -> Any:
        """A score as the value of `expand`."""
        return score

    def scale(self, weights: Array, bound: float) -> float:
        """What `tol` is relative to, in the user's units."""
        return abs(bound)

    def levels(self, weights: Array, rates: Array) -> Array:
        if not self.is_least:
            return rates
        return np.where(weights > 0, rates / np.where(weights > 0, weights, 1), np.inf).min(-1, keepdims=True)

    def value(self, weights: Array, rates: Array, power: float) -> float:
        """In the user's units."""
        unit, of_power = self.units(1.0, 1.0)
        score = self.score(weights, self.levels(weights, rates), np.array(power / of_power))
        return float(self.sense * unit * self.unscored(score, weights)) + 0.0


@dataclass(frozen=True)
class MaxMin(Objective):
    """Maximise the least R_k / weights[k], in nats, over the positive weights."""

    name = "least rate over weight"
    is_least = True

    def expand(self, weights: Array, levels: Array, power: Array) -> Taylor:
        return Taylor(levels[..., 0], np.ones_like(levels), np.zeros_like(power))

    def lower(self, rows: Rows, pieces: Pieces, weights: Array) -> Affine:
        counts = weights[0, pieces.owners] > 0
        over_weights = Affine.each(pieces.places[counts], 1 / weights[:, pieces.owners[counts]])
        return Affine.total(rows.add(Kind.MINIMUM, over_weights))

    def in_cvxpy(self, weights: Array, rates: Any) -> Any:
        return cp.min(rates[weights > 0] / weights[weights > 0])

    def units(self, weight: float, power: float) -> tuple[float, float]:
        return 1 / weight, power


@dataclass(frozen=True)
class ProportionalFair(Objective):
    """Maximise sum_k weights[k] log R_k, with R_k in nats. Each rate with a weight must be positive."""

    name = "proportional fairness"
    unit = ""
    needs_positive_rates = True

    def expand(self, weights: Array, levels: Array, power: Array) -> Taylor:
        levels = np.where(weights > 0, levels, 1)
        return Taylor(np.vecdot(weights, np.log(levels)), weights / levels, np.zeros_like(power))

    def lower(self, rows: Rows, pieces: Pieces, weights: Array) -> Affine:
        rates = pieces.rates(rows)[counts := weights[0] > 0]
        return Affine.total(rows.add(Kind.LOG, Affine.each(rates), [1] * len(rates)), weights[:, counts])

    def in_cvxpy(self, weights: Array, rates: Any) -> Any:
        return weights[weights > 0] @ cp.log(rates[weights > 0])

    def score(self, weights: Array, levels: Array, power: Array) -> Array:
        """The weighted geometric mean."""
        mean = np.exp(self.expand(weights, np.maximum(levels, TINY**0.5), power).value / weights.sum(axis=-1))
        return np.where(((levels > 0) | (weights == 0)).all(axis=-1), mean, -np.inf)

    def raised(self, score: Array, gain: Array, weights: Array, power: Array) -> Array:
        return score * np.exp(gain / weights.sum(axis=-1))

    def unscored(self, score: Any, weights: Array) -> Any:
        return np.where(score > 0, weights.sum(axis=-1) * np.log(np.maximum(score, TINY)), -np.inf)

    def scale(self, weights: Array, bound: float) -> float:
        return float(weights.sum())


@dataclass(frozen=True)
class EnergyEfficiency(Objective):
    """Maximise the weighted sum rate over tr(S) / efficiency + circuit_power, in nats per unit of power.

    Args:
        circuit_power: what the transmitter uses when it is silent, in the units of the power; positive.
        efficiency: the amplifiers' share of their power that is radiated, above 0 and at most 1.
    """

    circuit_power: float
    efficiency: float = 1.0
    name = "energy efficiency"
    unit = "{} per unit of power"
    counts_power = True

    def __post_init__(self) -> None:
        for name in ("circuit_power", "efficiency"):
            vars(self)[name] = checks.scalar(getattr(self, name), f"EnergyEfficiency: {name}", strict=True)
        if self.efficiency > 1:
            raise InvalidInputError(
                f"EnergyEfficiency: efficiency is a share, so it is at most 1, not {self.efficiency:g}."
            )

    def expand(self, weights: Array, levels: Array, power: Array) -> Taylor:
        value = np.vecdot(weights, levels) / (1 + power)
        return Taylor(value, weights / (1 + power)[..., None], value / (1 + power))

    def lower(self, rows: Rows, pieces: Pieces, weights: Array) -> Affine:
        parts = super().lower(rows, pieces, weights), pieces.power._replace(offsets=np.ones((1, 1)))
        return Affine.total(rows.add(Kind.RATIO, Affine.stacked(parts)))

    def raised(self, score: Array, gain: Array, weights: Array, power: Array) -> Array:
        # A gain counts for most in a design that uses no power.
        return score + np.maximum(gain, 0) * (1 + power)

    def units(self, weight: float, power: float) -> tuple[float, float]:
        return weight / self.circuit_power, self.efficiency * self.circuit_power


@dataclass(frozen=True)
class MinPower(Objective):
    """Minimise the total power tr(S). The problem needs `MinRates`, and its `power` is optional."""

    name = "total power"
    unit = ""
    sense = -1
    counts_rates = False
    counts_power = True

    def expand(self, weights: Array, levels: Array, power: Array) -> Taylor:
        return Taylor(-power, np.zeros_like(levels), np.ones_like(power))

    def lower(self, rows: Rows, pieces: Pieces, weights: Array) -> Affine:
        return pieces.power._replace(entries=-pieces.power.entries)

    def in_cvxpy(self, weights: Array, rates: Any) -> Any:
        return 0

    def raised(self, score: Array, gain: Array, weights: Array, power: Array) -> Array:
        return np.where(gain < np.inf, np.minimum(score + gain, 0), np.inf)

    def units(self, weight: float, power: float) -> tuple[float, float]:
        return power, power


@dataclass(frozen=True)
class PricedPower(Objective):
    """The weighted sum rate less the power. Every objective's tangent has this form."""

    counts_power = True

    def expand(self, weights: Array, levels: Array, power: Array) -> Taylor:
        return Taylor(np.vecdot(weights, levels) - power, weights, np.ones_like(power))

    def lower(self, rows: Rows, pieces: Pieces, weights: Array) -> Affine:
        parts = super().lower(rows, pieces, weights), pieces.power
        return Affine.total(rows.add(Kind.AFFINE, Affine.stacked(parts)), [1, -1])


WEIGHTED_SUM = Objective()
BUILT_IN: dict[str, type[Objective]] = {
    kind.__name__: kind for kind in (MaxMin, ProportionalFair, EnergyEfficiency, MinPower)
}
