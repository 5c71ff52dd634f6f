"""The best points found for a batch."""

from dataclasses import dataclass, replace

import numpy as np

from cvxsec.certificates.verdict import is_proved
from cvxsec.methods import settings
from cvxsec.methods.run import NO_RECORDS
from cvxsec.numerics.linalg import TINY, Array, widen
from cvxsec.presolve.feasible_set import Point
from cvxsec.presolve.instance import Instance

_OF_THE_POINT = (
    "multipliers",
    "shares",
    "orders",
    "parameters",
    "rates",
    "value",
    "stationary",
    "jams",
    "paths",
    "gradients",
    "levels",
    "searches",
)


@dataclass
class Result:
    """In the instance's units. A value of -inf marks no feasible point."""

    point: Point
    multipliers: Array  # of the constraints
    shares: Array  # of the pieces
    orders: Array  # (B, rates), or (B, 0) if the order is fixed
    parameters: Array  # of the channel map; (B, 0) without one
    rates: Array  # with uncertain nodes they may be the engine's own, on its cuts and samples
    value: Array
    stationary: Array
    jams: Array  # whether a block has power without a rate, where the instance forbids that
    paths: Array  # of objects: the records of the engine's steps to each point
    gradients: Array  # with uncertain nodes or a graph, the Lagrangian's in the gains; else (B, 0)
    levels: Array  # the quantities in a graph's rows, as the engine has them
    searches: Array  # (B, 2): how many starts ran, and how many of them ended at this value
    bound: Array

    @classmethod
    def at(
        cls,
        instance: Instance,
        point: Point,
        feasible: Array | bool = True,
        rates: Array | None = None,
        value: Array | None = None,
    ) -> "Result":
        """A point of which nothing is known but its value."""
        batch, count, factors = instance.batch, instance.formula.count, point.factors
        if rates is None and instance.graph is not None:
            found = instance.evaluated(factors)
            rates, feasible = found.rates, np.asarray(feasible & found.is_met.all(axis=1))
            value = found.objective if instance.has_own_objective and instance.targets is None else None
        elif rates is None:
            rates = instance.rates(factors) if factors.any() else np.zeros((batch, count))
        orders = np.tile(np.arange(count * bool(instance.reordering)), (batch, 1))
        paths = np.empty(batch, object)
        paths.fill(NO_RECORDS)
        return cls(
            point,
            np.full((batch, instance.dual_size), np.nan),
            instance.even_shares(),
            orders if instance.orders is None else instance.orders.copy(),
            np.zeros((batch, 0)) if instance.parameters is None else instance.parameters.copy(),
            rates.copy(),
            np.where(
                feasible,
                instance.value(factors, rates) if value is None else np.minimum(value, 1 / TINY),
                -np.inf,
            ),
            np.zeros(batch, bool),
            np.asarray(instance.jamming(factors, rates).any(axis=1)),
            paths,
            np.zeros(instance.gains.shape if instance.uncertainty or instance.graph else (batch, 0), complex),
            np.zeros((batch, instance.dual_size - instance.feasible.size)),
            np.ones((batch, 2), int),
            np.full(batch, np.inf),
        )

    @property
    def steps(self) -> Array:
        return np.array(list(map(len, self.paths)))

    def on(self, instance: Instance) -> Instance:
        """The instance in the encoding orders of these points, and at their parameters."""
        return (replace(instance, orders=self.orders) if self.orders.size else instance).at(self.parameters)

    def take(self, rows: Array) -> "Result":
        return Result(
            self.point.take(rows), *(getattr(self, name)[rows] for name in (*_OF_THE_POINT, "bound"))
        )

    def proved(self, tol: float) -> Array:
        with np.errstate(invalid="ignore"):
            return is_proved(self.value, self.bound, tol) & ~self.jams

    def improve(self, rows: Array, other: "Result", accuracy: float = 0.0) -> None:
        """Keep, in these rows, the better of two points and the lower of two bounds.

        A feasible point that keeps to the rule on jamming beats any that does not. Within rounding, a
        stationary point beats one that is not, and else the later one wins.
        """
        value, jams = self.value[rows], self.jams[rows]
        size = np.abs(np.where(np.isfinite(value), value, 0))
        margin = (settings.SAME_VALUE + accuracy) * size + settings.SAME_AT_ZERO * (value == 0)
        margin *= np.where(other.stationary, -1, self.stationary[rows])
        is_fair = np.isfinite(other.value) & ~other.jams, np.isfinite(value) & ~jams
        better = np.where(is_fair[0] == is_fair[1], other.value > value + margin, is_fair[0])
        self.put(rows[better], other if better.all() else other.take(better))
        is_longer = ~better & (other.searches[:, 0] > self.searches[rows, 0])
        self.searches[rows[is_longer]] = other.searches[is_longer]
        self.bound[rows] = np.minimum(self.bound[rows], other.bound)

    def put(self, rows: Array, other: "Result") -> None:
        """Take the other's points in these rows."""
        columns = max(self.point.factors.shape[-1], other.point.factors.shape[-1])
        self.point = Point(widen(self.point.factors, columns), self.point.aux.copy())
        self.point.factors[rows], self.point.aux[rows] = widen(other.point.factors, columns), other.point.aux
        for name in _OF_THE_POINT:
            getattr(self, name)[rows] = getattr(other, name)


def joined(factors: list[Array]) -> Array:
    """One batch, with the columns of the widest."""
    columns = max(each.shape[-1] for each in factors)
    return np.concatenate([widen(each, columns) for each in factors])
