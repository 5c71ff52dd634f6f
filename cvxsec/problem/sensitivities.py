"""How the optimal value follows the channels: by the envelope theorem, as the Lagrangian does."""

from typing import NamedTuple

import numpy as np

from cvxsec.channels.nodes import Nodes, noises
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array, adjoint, side_by_side
from cvxsec.problem.specification import Specification
from cvxsec.rates.formula import Formula
from cvxsec.rates.terms import LogDetTerms, apply_stack


class ChannelGradient(NamedTuple):
    """A matrix D for each node, in the shape of its channel: dF changes the value by sum Re tr(D^H dF)."""

    receivers: tuple[Array, ...]
    eavesdroppers: tuple[Array, ...]


class Lagrangian(NamedTuple):
    """on_pieces . (the formula's pieces) at a design, as a function of the unit-noise channels.

    It rises with the quality of a design, in the units of the value.
    """

    formula: Formula
    on_pieces: Array
    factors: Array  # (signals, n_t, r) or (carriers, signals, n_t, r), in encoding order
    nodes: Array  # the user's number of each of the formula's nodes

    @classmethod
    def of(
        cls, problem: Specification, factors: Array, order: tuple[int, ...] | None, on_pieces: Array | None
    ) -> "Lagrangian":
        """The arguments are a solution's. A plain weighted sum needs no `on_pieces`."""
        formula, first = problem.form.formula, list(order or ())
        if formula.is_smooth and not problem.form.has_goal:
            on_pieces = problem.form.weights[first or slice(None)]
        if on_pieces is None or problem.form.uncertain:
            raise InvalidInputError(
                "The gradient needs multipliers that this solution's file, from an earlier release, does not "
                "keep. Take it from solution.problem.solve(init=solution)."
            )
        count = len(problem.channel.nodes)
        signals, nodes = ([*first, *range(len(first), size)] for size in (formula.signals, count))
        return cls(formula, on_pieces, np.moveaxis(factors[signals], 0, -3), np.array(nodes))

    def gradient(self, gains: Array, durations: Array | None) -> Array:
        """At the user's gains, (nodes, m, n_t) or (nodes, carriers, m, n_t), and in their shape."""
        listeners, carriers = self.nodes[self.formula.term_nodes], np.prod(gains.shape[1:-2])
        coefficients = self.on_pieces @ self.formula.mixing / carriers
        terms = LogDetTerms(np.moveaxis(gains[listeners], 0, -3), coefficients, self.formula.masks)
        filters = coefficients[:, None, None] * terms.filters(self.factors)[1]
        by_term = np.moveaxis(apply_stack(2 * filters, adjoint(side_by_side(self.factors))), -3, 0)
        by_term = by_term if durations is None else by_term * (carriers * durations)[:, None, None]
        return np.tensordot(np.arange(len(gains))[:, None] == listeners, by_term, 1)


def channel_gradient(at_unit_noise: Array, channel: Nodes) -> ChannelGradient:
    """In the user's units and shapes."""
    padded = at_unit_noise / np.sqrt(noises(channel))[..., None, None]
    found = tuple(
        x[..., : node.shape[-2], :] for x, node in zip(padded, channel.receivers + channel.eavesdroppers)
    )
    return ChannelGradient(found[: channel.n_receivers], found[channel.n_receivers :])
