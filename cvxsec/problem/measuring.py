"""The quantities of a problem at given designs, in the user's numbering and units."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxsec.algebra.expression import Expression, Relation
from cvxsec.algebra.setting import Values
from cvxsec.algebra.variables import Variable
from cvxsec.channels.nodes import Nodes, all_at_unit_noise, uncertain_nodes
from cvxsec.errors import InvalidInputError
from cvxsec.form.form import Form
from cvxsec.frozen import changed
from cvxsec.model.leaves import Term
from cvxsec.model.objectives import OwnObjective
from cvxsec.model.quantities import Inequality, as_quantity, combined, inequalities_of
from cvxsec.model.slots import Unrolling, has_slot
from cvxsec.model.wording import call, describe
from cvxsec.numerics.linalg import Array, energy
from cvxsec.presolve.parts import Aim
from cvxsec.problem.specification import channel_at
from cvxsec.problem.system import System
from cvxsec.rates.evaluation import Designs, Evaluated, evaluated, noises_of
from cvxsec.rates.graph import Graph
from cvxsec.rates.in_order import log_det_rates
from cvxsec.rates.uncertain import Reported

_SIDES = {None: 0, "low": 1, "high": -1}


def assessed(
    form: Form, channels: Sequence[Nodes], factors: Array, order: Sequence[int], gains: Array | None = None
) -> Evaluated:
    """The rates and the graph, on these plain channels at factors (B, signals, [carriers,] n_t, r).

    The channels' `gains` at unit noise may be known.
    """
    channels = [x.typical() for x in channels]
    graph, gains = form.graph, all_at_unit_noise(channels) if gains is None else gains
    encoding = order if form.is_built_in else None
    rates = (
        None
        if graph.has_rates
        else log_det_rates(
            form.formula, channels, gains, factors, encoding, is_uncertain=bool(form.uncertain)
        )
    )
    return evaluated(
        graph, _designs(form, graph, channels, gains, factors, order), Aim.of(form).picked, rates=rates
    )


def values_at(form: Form, found: Evaluated, factors: Array) -> Array:
    """The objective's, in the user's units."""
    if form.graph.objective is not None:
        return form.objective.sense * found.objective + 0.0
    return form.objective.values(form.weights, found.rates, energy(factors, factors.ndim - 1))


def _designs(
    form: Form, graph: Graph, channels: Sequence[Nodes], gains: Array, factors: Array, order: Sequence[int]
) -> Designs:
    noises = noises_of(channels) if graph.terms else np.ones((len(gains), 1, form.n_carriers or 1))
    is_uncertain = bool(graph.terms and (form.uncertain or graph.nodes & uncertain_nodes(channels[0]).keys()))
    gains, factors = (x.swapaxes(1, 2) if x.ndim > 4 else x[:, None] for x in (gains, factors))
    # A power of 2 changes no digit.
    amplitude = 2 ** np.ceil(np.log2(form.power or energy(factors, 4).max() or 1) / 2)
    basis, orders = amplitude * np.eye(gains.shape[-1]), [order] * len(gains)
    return Designs(
        amplitude * gains,
        factors / amplitude,
        basis,
        noises,
        orders,
        channels,
        is_uncertain,
    )


def measure(result: Any, factors: Array, function: Any, side: Any) -> Any:
    """For a `Solution` or a `Design`."""
    problem = result.problem
    channel = channel_at(problem, result.internals.setting)
    channel = changed(channel, interior=channel.interior._replace(values=result.setting))
    if not callable(function):
        raise InvalidInputError(
            f"measure takes a function, as in measure(lambda s: ...), not a {type(function).__name__}."
        )
    if not isinstance(side, str | None) or side not in _SIDES:
        raise InvalidInputError(f"side must be 'low', 'high' or None, not {side!r}.")
    if (
        side is None
        and isinstance(problem.objective, OwnObjective)
        and problem.objective.users_function is function
    ):
        return result.value
    returned = call(label := f"measure({describe(function)})", function, System(problem.form.layout))
    shape, listed = _flat(returned)
    quantities = [
        x.room if isinstance(x, Inequality) else as_quantity(x, f"What {label} returns") for x in listed
    ]
    context, formula = problem.form.layout.context, problem.form.formula
    unrolled = Unrolling(context.timing, formula.quantities if context.timing.size else ())
    if problem.form.graph.slot_rates and has_slot(quantities):
        # With their minima and splits, they must be the very rates that the result has.
        each = enumerate(slot_rates(result, factors).tolist())
        unrolled.by_slot |= {t: [combined([], x) for x in own] for t, own in each}
    context = context._replace(twins=channel.interior.twins)
    graph = Graph.measuring(unrolled(quantities), _SIDES[side], formula, context)
    stated = problem.form.graph.tape.steps

    def bad_side(term: Term) -> int:
        """The problem's own, if it takes this term on one; or else that of the node's part in the rates."""
        sides = {
            x.side
            for x in stated
            if isinstance(x.detail, Term) and x.detail.node == term.node and x.detail.wanted == term.wanted
        }
        return sides.pop() if len(sides) == 1 else 1 if term.node < channel.n_receivers else -1

    form, gains = changed(problem.form, uncertain={}), all_at_unit_noise([channel])
    designs = _designs(form, graph, [channel], gains, factors[None], result.order or ())
    rates = Reported(result.rates[None], 0 * result.rates[None])
    found = evaluated(
        graph, designs, Aim.of(form).picked, graph.formula_of(graph.columns.firsts, bad_side), rates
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


def _assessed_again(result: Any, factors: Array) -> Evaluated:
    form, channel = result.problem.form, channel_at(result.problem, result.internals.setting)
    return assessed(form, [channel], factors[None], result.order or range(form.formula.data))


def slot_rates(result: Any, factors: Array) -> Array:
    if not (places := result.problem.form.graph.slot_rates):
        return measure(result, factors, lambda s: s.slots.rates, None)  # type: ignore[no-any-return]
    return _assessed_again(result, factors).at(np.ravel(places).tolist()).reshape(len(places), -1)


def common_shares(form: Form, found: Evaluated, row: int) -> Array | None:
    """With rate splitting, the part of each rate that the common signal carries. Each slot has its split."""
    if not form.transmitter.common:
        return None
    if (durations := found.designs.channels[row].durations) is None:
        return found.parts[0][row]  # type: ignore[no-any-return]
    # The splits are numbered as the rates meet them, which skip a slot without any time.
    timed = durations[durations > 0]
    return np.asarray(timed @ [x[row] for x in found.parts[: len(timed)]])


def named_parts(result: Any, factors: Array) -> Values:
    """Of the splits that have a name, at a `Solution` or a `Design`."""
    if not any(names := result.problem.form.graph.split_names):
        return Values({}, [])
    parts = {name: x[0] for name, x in zip(names, _assessed_again(result, factors).parts) if name}
    return Values({name: Variable(len(x), name=name) for name, x in parts.items()}, list(parts.values()))
