"""A feasible set that holds in each of some slots, or on each of some carriers, as one restriction."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from cvxsec.numerics.linalg import Array
from cvxsec.numerics.rows import Rows
from cvxsec.presolve.feasible_set import FeasibleSet, Point
from cvxsec.presolve.restrictions import Lowering, Restriction, Source
from cvxsec.rates.carriers import by_carrier


@dataclass(frozen=True, eq=False)
class InSlots(Restriction):
    """For one problem. Its multipliers and auxiliary values are the set's, slot by slot.

    Its prices have an axis for the carriers in the place of the batch's.
    """

    sets: tuple[FeasibleSet, ...]  # one for all slots, or one each. The first limit has no rows.
    shares: Array  # (carriers,): the set sees the covariances over these, and nothing where they are 0

    @property
    def _slots(self) -> Array:
        return np.flatnonzero(self.shares)

    @property
    def size(self) -> int:  # type: ignore[override]
        return len(self._slots) * self.sets[0].size

    @property
    def aux_size(self) -> int:  # type: ignore[override]
        return len(self._slots) * self.sets[0].aux_size

    @property
    def is_shared(self) -> bool:
        return self.sets[0].shared

    @property
    def is_upper_limit(self) -> bool:
        return self.sets[0].shrinkable

    @property
    def is_curved(self) -> bool:
        return self.sets[0].is_curved

    def apart(self, vector: Array) -> Array:
        return vector.reshape(len(self._slots), vector.size // len(self._slots))

    def _seen(self, factors: Array) -> Array:
        each = by_carrier(factors[0], len(self.shares))[self._slots]
        return np.asarray(each / np.sqrt(self.shares[self._slots, None, None, None]))

    def _each(self, work: Callable[..., Array], *arrays: Array) -> Array:
        """The slots are a batch, if the set takes one."""
        if not self.sets[0].others:
            return work(self.sets[0], *arrays)
        each = zip(range(len(self._slots)), cycle(self.sets))
        return np.concatenate([work(own, *(x[t : t + 1] for x in arrays)) for t, own in each])

    def _by_slot(self, work: Callable[[FeasibleSet, Array], Array], vector: Array) -> Array:
        return self._each(work, self.apart(vector)).reshape(1, -1)

    def load(self, factors: Array) -> Array:
        return self._each(FeasibleSet.load, self._seen(factors)).max(keepdims=True)

    def tangent(self, factors: Array) -> "InSlots":
        if not self.is_curved:
            return self
        return replace(self, sets=tuple(self.sets[0].tangent(x[None]) for x in self._seen(factors)))

    def excess(self, factors: Array, aux: Array) -> Array:
        found = self._each(lambda own, *x: own.excess(Point(*x)), self._seen(factors), self.apart(aux))
        return found.reshape(1, -1)

    def project(self, point: Array) -> Array:
        return self._by_slot(FeasibleSet.project, point)

    def checked(self, multipliers: Array) -> Array:
        return self._by_slot(FeasibleSet.checked, multipliers)

    def on_total(self, multipliers: Array) -> Array:
        return self._by_slot(FeasibleSet.charging_all_alike, multipliers)

    def prices(self, multipliers: Array) -> Array:
        each = self._each(FeasibleSet.prices, self.apart(multipliers))
        found = np.zeros((len(self.shares), *each.shape[1:]), each.dtype)
        found[self._slots] = each / self.shares[self._slots, None, None, None]
        return found

    def budget(self, multipliers: Array) -> Array:
        return self._each(FeasibleSet.budget, self.apart(multipliers)).sum(keepdims=True)

    def forms(self, blocks: int) -> list[tuple[Array, Array]]:
        limits = self.sets[0].limits
        each = (limits.owners == i for i in range(1, limits.size))
        return [(limits.rows[0, own], limits.signs[0, own] * np.ones(blocks)) for own in each]

    def frames(self) -> list[tuple[Array, Array]]:
        return [x for part in self.sets[0].others for x in part.frames()]

    def lower(self, to: Lowering) -> list[Source]:
        own, terms, aux = self.sets[0], to.terms[self._slots], self.apart(to.aux)
        template = Rows(terms.shape[1] + aux.shape[1])
        forms, entries, variables = np.split(
            np.arange(template.values), [own.limits.size - 1, terms.shape[1]]
        )
        sizes = np.cumsum([sum(len(x) ** 2 for x, _ in part.frames()) for part in own.others], dtype=int)
        sources = own.lower(template, [np.append(-1, forms), *np.split(entries, sizes[:-1])], variables)
        first, factors = to.rows.arguments, np.ones(terms.shape) / self.shares[self._slots, None]
        to.rows.add_copies(template, np.hstack([terms, aux]), np.hstack([factors, np.ones(aux.shape)]))
        return [
            Source(first + t * template.arguments + x.first, t * own.size + x.places, x.factors)
            for t in range(len(terms))
            for x in sources
        ]
