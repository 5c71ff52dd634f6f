"""What a design is chosen for.

A built-in objective is its `quantity`, a function of the rates and the total power, and is listed in
`BUILT_IN`. The engine and `value` need no more. The proof also asks for `score` and `raised`, and the joint
step for `in_cvxpy`. Arrays have a batch axis; the largest weight is 1, and the power is in the unit that
`units` names.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple

import cvxpy as cp
import numpy as np

from cvxsec import checks
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import Frozen
from cvxsec.model.leaves import Input
from cvxsec.model.quantities import Op, Quantity, as_quantity, combined, leaf, log, minimum
from cvxsec.model.tape import Tape, TapeStep
from cvxsec.model.wording import OfSystem
from cvxsec.numerics.linalg import TINY, Array


class Taylor(NamedTuple):
    """What the methods maximise, with its derivatives in the levels and in the power."""

    value: Array  # (B,)
    slopes: Array  # (B, levels)
    power_cost: Array  # (B,): minus the slope in the power


@dataclass(frozen=True)
class Objective(Frozen):
    """The weighted sum rate, which is what `objective=None` means. The others say where they differ.

    A level is what the objective sees of the rates: each rate, or for a minimum the one min R_k / w_k.
    """

    name: ClassVar[str] = "weighted sum rate"
    unit: ClassVar[str] = "{}"  # with the rates' unit filled in
    sense: ClassVar[int] = 1  # -1 if a lower value is better

    def quantity(self, rates: list[Any], weights: list[Any], power: Any) -> Any:
        """What is maximised, for the rates that have a weight."""
        return combined((1, w * rate) for w, rate in zip(weights, rates))

    @property
    def normalised(self) -> "Objective":
        """The same, for a power in the unit that `units` names."""
        return self

    def tape(self, counted: Array) -> Tape:
        """Its last step is the quantity, for the rates in this mask."""
        return _tape(self.normalised, tuple(np.flatnonzero(counted).tolist()))

    @cached_property
    def traits(self) -> "ObjectiveTraits":
        return _traits(self.normalised)

    def counted(self, weights: Array) -> Array:
        """The rates that it sees. Only a sum can take a weight of 0."""
        is_sum = not (self.traits.is_least or self.traits.needs_positive_rates)
        return np.asarray((weights.reshape(-1, weights.shape[-1])[0] > 0) | is_sum)

    def expand(self, weights: Array, levels: Array, power: Array) -> Taylor:
        if self.traits.is_least:
            return Taylor(levels[..., 0], np.ones_like(levels), np.zeros_like(power))
        tape, values = self._values(weights, levels, power)
        slopes, cost = np.zeros(np.broadcast(levels, weights).shape), np.zeros_like(power)
        for step, slope in zip(tape.steps, tape.adjoints(values, {len(values) - 1: 1.0})):
            if step.op is Op.LEAF and step.detail.name == "rate":
                slopes[..., step.detail.index] += slope
            elif step.op is Op.LEAF and step.detail.name == "power":
                cost = cost - slope
        return Taylor(values[-1], slopes, cost)

    def _values(self, weights: Array, levels: Array, power: Array) -> tuple[Tape, list[Any]]:
        tape, inputs = (
            self.tape(self.counted(weights)),
            {"rate": levels, "weight": weights, "power": power[..., None]},
        )
        return tape, tape.values(lambda step: inputs[step.detail.name][..., step.detail.index])

    def in_cvxpy(self, weights: Array, rates: Any) -> Any:
        """The concave part in the rates, for a joint step. The power is charged beside it."""
        return weights @ rates

    def score(self, weights: Array, levels: Array, power: Array) -> Array:
        """What designs are compared by: it rises with `expand`, and `tol` is relative to it."""
        return np.asarray(
            levels[..., 0] if self.traits.is_least else self._values(weights, levels, power)[1][-1]
        )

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
        if not self.traits.is_least:
            return rates
        return np.where(weights > 0, rates / np.where(weights > 0, weights, 1), np.inf).min(-1, keepdims=True)

    def value(self, weights: Array, rates: Array, power: float) -> float:
        """In the user's units."""
        return float(self.values(weights, rates, np.array(power)))

    def values(self, weights: Array, rates: Array, power: Array) -> Array:
        unit, of_power = self.units(1.0, 1.0)
        score = self.score(weights, self.levels(weights, rates), np.asarray(power / of_power))
        return np.asarray(self.sense * unit * self.unscored(score, weights) + 0.0)


@dataclass(frozen=True)
class MaxMin(Objective):
    """Maximise the least R_k / weights[k], in nats, over the positive weights."""

    name = "least rate over weight"

    def quantity(self, rates: list[Any], weights: list[Any], power: Any) -> Any:
        return minimum(rate / w for w, rate in zip(weights, rates))

    def in_cvxpy(self, weights: Array, rates: Any) -> Any:
        return cp.min(rates[weights > 0] / weights[weights > 0])

    def units(self, weight: float, power: float) -> tuple[float, float]:
        return 1 / weight, power


@dataclass(frozen=True)
class ProportionalFair(Objective):
    """Maximise sum_k weights[k] log R_k, with R_k in nats. Each rate with a weight must be positive."""

    name = "proportional fairness"
    unit = ""

    def quantity(self, rates: list[Any], weights: list[Any], power: Any) -> Any:
        return sum(w * log(rate) for w, rate in zip(weights, rates))

    def in_cvxpy(self, weights: Array, rates: Any) -> Any:
        return weights[weights > 0] @ cp.log(rates[weights > 0])

    def score(self, weights: Array, levels: Array, power: Array) -> Array:
        """The weighted geometric mean."""
        mean = np.exp(super().score(weights, np.maximum(levels, TINY**0.5), power) / weights.sum(axis=-1))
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

    def __post_init__(self) -> None:
        for name in ("circuit_power", "efficiency"):
            self._set(**{name: checks.scalar(getattr(self, name), f"EnergyEfficiency: {name}", strict=True)})
        if self.efficiency > 1:
            raise InvalidInputError(
                f"EnergyEfficiency: efficiency is a share, so it is at most 1, not {self.efficiency:g}."
            )

    def quantity(self, rates: list[Any], weights: list[Any], power: Any) -> Any:
        return super().quantity(rates, weights, power) / (power / self.efficiency + self.circuit_power)

    @property
    def normalised(self) -> Objective:
        return _PLAIN_EFFICIENCY

    def raised(self, score: Array, gain: Array, weights: Array, power: Array) -> Array:
        # A gain counts for most in a design that uses no power.
        return score + np.maximum(gain, 0) * (1 + power)

    def units(self, weight: float, power: float) -> tuple[float, float]:
        return weight / self.circuit_power, self.efficiency * self.circuit_power


@dataclass(frozen=True)
class MinPower(Objective):
    """Minimise the total power tr(S).

    The problem needs floors, such as `MinRates`, and its `power` is optional.
    """

    name = "total power"
    unit = ""
    sense = -1

    def quantity(self, rates: list[Any], weights: list[Any], power: Any) -> Any:
        return -power

    def in_cvxpy(self, weights: Array, rates: Any) -> Any:
        return 0

    def raised(self, score: Array, gain: Array, weights: Array, power: Array) -> Array:
        return np.where(gain < np.inf, np.minimum(score + gain, 0), np.inf)

    def units(self, weight: float, power: float) -> tuple[float, float]:
        return power, power


@dataclass(frozen=True)
class PricedPower(Objective):
    """The weighted sum rate less the power. Every objective's tangent has this form."""

    def quantity(self, rates: list[Any], weights: list[Any], power: Any) -> Any:
        return super().quantity(rates, weights, power) - power


@dataclass(frozen=True, eq=False, repr=False)
class OwnObjective(OfSystem, Objective):
    """To all that knows only rates and power, it is a weighted sum whose value cannot be told."""

    name = "objective"
    unit = ""

    def _checked(self, returned: Any) -> Quantity:
        found = as_quantity(returned, f"What {self!r} returns")
        if found.constant is not None:
            raise InvalidInputError(f"{self!r} returns a number, so there is nothing to design.")
        return found

    @property
    def normalised(self) -> Objective:
        return WEIGHTED_SUM

    def expand(self, weights: Array, levels: Array, power: Array) -> Taylor:
        return Taylor(self.score(weights, levels, power), np.zeros_like(levels), np.zeros_like(power))

    def score(self, weights: Array, levels: Array, power: Array) -> Array:
        return np.full(np.shape(power), np.nan)

    def units(self, weight: float, power: float) -> tuple[float, float]:
        return 1.0, power


class Maximize(OwnObjective):
    """Maximise the quantity that `function(s)` returns. It is called once, and `value` is in its own units.

    >>> import cvxsec as cs
    >>> channel = cs.Channel([[1, 0]], listeners={"harvester": [0, 2]})
    >>> harvest = cs.Maximize(lambda s: s.node("harvester").power())
    >>> round(cs.Problem(channel, power=1, objective=harvest).solve().value, 6)
    4.0
    """


class Minimize(OwnObjective):
    """Minimise the quantity that `function(s)` returns.

    It is called once, and `value` is in its own units.
    """

    sense = -1


class ObjectiveTraits(NamedTuple):
    """What the search and the proof read from an objective's quantity."""

    is_least: bool
    needs_positive_rates: bool
    counts_rates: bool
    counts_power: bool


@lru_cache(maxsize=256)
def _tape(objective: Objective, counted: tuple[int, ...]) -> Tape:
    rates, weights = (
        [leaf(Input(name, k), name == "weight") for k in counted] for name in ("rate", "weight")
    )
    (tape := Tape()).add(objective.quantity(rates, weights, leaf(Input("power"))), 1)
    return tape


@cache
def _traits(objective: Objective) -> ObjectiveTraits:
    steps: list[TapeStep] = _tape(objective, (0, 1)).steps
    names = {x.detail.name for x in steps if x.op is Op.LEAF}
    return ObjectiveTraits(
        steps[-1].op is Op.MINIMUM, any(x.op is Op.LOG for x in steps), "rate" in names, "power" in names
    )


_PLAIN_EFFICIENCY = EnergyEfficiency(1.0)
WEIGHTED_SUM = Objective()
BUILT_IN: dict[str, type[Objective]] = {
    kind.__name__: kind for kind in (MaxMin, ProportionalFair, EnergyEfficiency, MinPower)
}
OWN: dict[str, type[Objective]] = {kind.__name__: kind for kind in (Maximize, Minimize)}
