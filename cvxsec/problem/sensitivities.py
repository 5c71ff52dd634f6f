"""How the optimal value follows the channels: by the envelope theorem, as the Lagrangian does."""

from typing import NamedTuple

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.model.channel import Nodes, noises, unit_noise_gains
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
        formula, first = problem._formula, list(order or ())
        if problem._uncertain:
            raise InvalidInputError(
                "channel_gradient is for channels that are known exactly, and this has a Ball or a Fading."
            )
        if formula.is_smooth and not problem._has_goal:
            on_pieces = problem.weights[first or slice(None)]
        if on_pieces is None:
            raise InvalidInputError(
                "The gradient needs the multipliers of the rates, which files before format version 4 do not "
                "keep. Take it from solution.problem.solve(init=solution)."
            )
        count = problem.channel.n_receivers + len(problem.channel.eavesdroppers)
        signals, nodes = ([*first, *range(len(first), size)] for size in (formula.signals, count))
        return cls(formula, on_pieces, np.moveaxis(factors[signals], 0, -3), np.array(nodes))

    def gradient(self, gains: Array) -> Array:
        """At the user's gains, (nodes, m, n_t) or (nodes, carriers, m, n_t), and in their shape."""
        listeners, carriers = self.nodes[self.formula.listeners], np.prod(gains.shape[1:-2])
        coefficients = self.on_pieces @ self.formula.mixing / carriers
        terms = LogDetTerms(np.moveaxis(gains[listeners], 0, -3), coefficients, self.formula.masks)
        filters = coefficients[:, None, None] * terms.filters(self.factors)[1]
        by_term = np.moveaxis(apply_stack(2 * filters, adjoint(side_by_side(self.factors))), -3, 0)
        return np.tensordot(np.arange(len(gains))[:, None] == listeners, by_term, 1)


def channel_gradient(lagrangian: Lagrangian, channel: Nodes, sense: int) -> ChannelGradient:
    """In the user's units. `sense` is -1 if a lower value is better."""
    gains = unit_noise_gains(channel)
    padded = sense * lagrangian.gradient(gains) / np.sqrt(noises(channel, gains.shape[:-2]))[..., None, None]
    found = tuple(
        x[..., : node.shape[-2], :] for x, node in zip(padded, channel.receivers + channel.eavesdroppers)
    )
    return ChannelGradient(found[: channel.n_receivers], found[channel.n_receivers :])
