"""The quantities of a problem at given designs, in the user's numbering and units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxsec.algebra.expression import Expression, Relation
from cvxsec.algebra.setting import Values
from cvxsec.algebra.variables import Variable
from cvxsec.channels.nodes import Nodes, all_at_unit_noise, uncertain_nodes
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import changed
from cvxsec.model.leaves import Term
from cvxsec.model.quantities import Inequality, as_quantity, inequalities_of
from cvxsec.model.tape import Tape
from cvxsec.model.wording import call, describe
from cvxsec.numerics.linalg import Array, energy
from cvxsec.problem.specification import Specification
from cvxsec.rates.evaluation import Designs, Evaluated, evaluated, noises_of
from cvxsec.rates.graph import Graph
from cvxsec.rates.parts import Aim

_SIDES = {None: 0, "low": 1, "high": -1}


def assessed(
    problem: Specification, channels: Sequence[Nodes], factors: Array, order: Sequence[int]
) -> Evaluated:
    """The problem's graph, on these plain channels at factors (B, signals, [carriers,] n_t, r)."""
    assert problem._graph is not None
    designs = _designs(problem, channels, factors, order, is_uncertain=bool(problem._uncertain))
    return evaluated(problem._graph, designs, _aim(problem))


def _aim(problem: Specification) -> Aim:
    return Aim(problem._objective, problem.weights, problem._targets)


def _designs(
    problem: Specification,
    channels: Sequence[Nodes],
    factors: Array,
    order: Sequence[int],
    *,
    is_uncertain: bool,
) -> Designs:
    gains = all_at_unit_noise(channels)
    gains, factors = (x.swapaxes(1, 2) if x.ndim > 4 else x[:, None] for x in (gains, factors))
    # A power of 2 changes no digit.
    amplitude = 2 ** np.ceil(np.log2(problem.power or energy(factors, 4).max() or 1) / 2)
    basis, orders = amplitude * np.eye(gains.shape[-1]), [order] * len(gains)
    return Designs(
        amplitude * gains,
        factors / amplitude,
        basis,
        noises_of(channels),
        orders,
        channels,
        is_uncertain,
    )


def measure(result: Any, factors: Array, function: Any, side: Any) -> Any:
    """For a `Solution` or a `Design`."""
    problem = result.problem
    channel = problem._channel_at(result._own_setting)
    channel = changed(channel, interior=channel.interior._replace(values=result.setting))
    if not callable(function):
        raise InvalidInputError(
            f"measure takes a function, as in measure(lambda s: ...), not a {type(function).__name__}."
        )
    if not isinstance(side, str | None) or side not in _SIDES:
        raise InvalidInputError(f"side must be 'low', 'high' or None, not {side!r}.")
    if side is None and getattr(problem.objective, "_own", None) is function:
        return result.value
    returned = call(label := f"measure({describe(function)})", function, problem._system)
    shape, listed = _flat(returned)
    quantities = [
        x.room if isinstance(x, Inequality) else as_quantity(x, f"What {label} returns") for x in listed
    ]
    graph = Graph.measuring(
        quantities,
        _SIDES[side],
        problem._formula.signals,
        problem._formula.data,
        channel.interior.twins,
    )
    stated = (problem._graph.tape if problem._graph else Tape()).steps

    def bad_side(term: Term) -> int:
        """The problem's own, if it takes this term on one; or else that of the node's part in the rates."""
        sides = {
            x.side
            for x in stated
            if isinstance(x.detail, Term) and x.detail.node == term.node and x.detail.wanted == term.wanted
        }
        return sides.pop() if len(sides) == 1 else 1 if term.node < channel.n_receivers else -1

    is_uncertain = bool(graph.nodes & uncertain_nodes(channel).keys())
    designs = _designs(problem, [channel], factors[None], result.order or (), is_uncertain=is_uncertain)
    found = evaluated(
        graph, designs, _aim(problem), graph.formula_of(graph.terms, bad_side), result.rates[None]
    )
    values = found.at(graph.rooms)[0] + 0.0
    return values.reshape(shape) if shape else float(values[0])


def _flat(returned: Any) -> tuple[tuple[int, ...], list[Any]]:
    """The shape of what a user's function gave, and its entries."""
    if isinstance(returned, Relation):
        listed = inequalities_of(returned)
        return (len(listed),) * (len(listed) > 1), listed
    if isinstance(returned, Expression | np.ndarray) and returned.ndim:
        return returned.shape, list(returned.ravel())
    if not isinstance(returned, list | tuple):
        return (), [returned]
    entries = [x for entry in returned for x in _flat(entry)[1]]
    return (len(entries),), entries


def named_parts(result: Any, factors: Array) -> Values:
    """Of the splits that have a name, at a `Solution` or a `Design`."""
    problem = result.problem
    if problem._graph is None or not any(names := problem._graph.split_names):
        return Values({}, [])
    channel, order = problem._channel_at(result._own_setting), result.order or range(problem._formula.data)
    parts = {
        name: x[0] for name, x in zip(names, assessed(problem, [channel], factors[None], order).parts) if name
    }
    return Values({name: Variable(len(x), name=name) for name, x in parts.items()}, list(parts.values()))
