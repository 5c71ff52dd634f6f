"""A problem's arguments, checked, and the form that they give. `Problem` adds what can be done with it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from cvxsec import checks
from cvxsec.algebra.expression import Relation
from cvxsec.algebra.setting import Values
from cvxsec.channels.adjustable import Setting
from cvxsec.channels.multicarrier import AnyChannel, check_channel, with_outputs
from cvxsec.channels.nodes import uncertain_nodes
from cvxsec.channels.noise import Distortion
from cvxsec.channels.uncertainty import Uncertain
from cvxsec.convex.callables.calling import warn_of_late_binding
from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.form import orders
from cvxsec.form.form import Form
from cvxsec.form.layout import Layout
from cvxsec.form.limits import Said, limits_and_graph
from cvxsec.form.recognition import as_built_in
from cvxsec.frozen import Frozen, changed, from_fields
from cvxsec.hardware.hybrid import Hybrid
from cvxsec.hardware.parametric import ParametricChannel
from cvxsec.model.constraints import ServedBy
from cvxsec.model.objectives import WEIGHTED_SUM, Objective, OwnObjective
from cvxsec.model.quantities import Inequality
from cvxsec.model.requirements import Require, Stating
from cvxsec.model.statement import Transmitter
from cvxsec.numerics.linalg import Array
from cvxsec.problem.arguments import (
    as_list,
    check_model_stands_alone,
    checked_distortion,
    checked_objective,
    checked_order,
    checked_streams,
    checked_weights,
    read_constraint,
)
from cvxsec.problem.system import System, said_by
from cvxsec.rates.blocklength import Blocklength
from cvxsec.rates.built_in import BuiltIn, check_cancelling
from cvxsec.rates.own import Model, OwnRates

# The frames between a warning here and the user's call.
_CALLER = 4

NOTHING_HELD = Values({}, [])


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Specification(Frozen):
    channel: AnyChannel
    weights: Array
    power: float | None
    constraints: tuple[Any, ...]
    known_signal: bool
    precoding: str
    artificial_noise: bool
    leakage: str
    streams: int | tuple[int, ...] | None
    model: Model | None
    objective: Objective | None
    blocklength: Blocklength | None
    hybrid: Hybrid | None
    distortion: Distortion | None
    form: Form
    _has_weights: bool  # without any, another channel brings its own

    @property
    def order(self) -> tuple[int, ...] | str | None:
        """The receivers from first encoded to last. It is None if the solve chooses it, or for a model."""
        form = self.form
        is_chosen = orders.is_dirty_paper(form) and (self.objective is not None or form.has_goal)
        return form.order or (None if is_chosen or self.model else orders.by_falling_weight(self.weights))


_Problem = TypeVar("_Problem", bound=Specification)


def stated_fields(arguments: Mapping[str, Any], rates: OwnRates | None, held: Values) -> dict[str, Any]:
    """From the arguments of `Problem`. `rates` is what the model has said already, if it has."""
    channel, power, hybrid = arguments["channel"], arguments["power"], arguments["hybrid"]
    check_channel(channel, "channel")
    if hybrid is not None:
        checks.instance_of(hybrid, Hybrid, "hybrid")
        hybrid.wiring(channel.n_transmit)
    model, transmitter = _signals(arguments, rates)
    uncertain = channel.ever_uncertain()
    if isinstance(model, BuiltIn) and uncertain:
        # An error that is 0 at the start is refused only where a design meets it.
        check_cancelling(arguments["precoding"], channel.n_receivers, uncertain_nodes(channel.typical()))
    shared: dict[str, Any] = {
        "power": None if power is None else checks.scalar(power, "power"),
        "streams": checked_streams(arguments["streams"], transmitter),
        "hybrid": hybrid,
        "distortion": checked_distortion(arguments["distortion"], channel, uncertain),
    }
    objective, layout = (
        checked_objective(arguments["objective"]),
        Layout.of(channel, transmitter, model, uncertain, shared["distortion"]),
    )
    objective = objective.called(System(layout)) if isinstance(objective, OwnObjective) else objective
    constraints, said = _read(as_list(arguments["constraints"]), (), layout, arguments["precoding"])
    weights = checked_weights(arguments["weights"], transmitter)
    form = from_fields(
        Form,
        **shared,
        **_goal(objective, weights),
        channels=(channel,),
        transmitter=transmitter,
        held=held,
        model=model,
        order=checked_order(arguments["order"], model, channel),
    )
    form = _limited(form, said, layout, uncertain)
    return (
        {name: x for name, x in arguments.items() if name != "order"}
        | shared
        | {
            "channel": form.channel,
            "weights": weights,
            "constraints": constraints,
            "known_signal": transmitter.known_signal,
            "artificial_noise": transmitter.artificial_noise,
            "objective": objective,
            "form": form,
            "_has_weights": arguments["weights"] is not None,
        }
    )


def arguments_of(problem: Specification, names: Sequence[str]) -> dict[str, Any]:
    """As they were given, so that another channel or other weights can bring their own defaults."""
    weights = problem.weights if problem._has_weights else None
    return {name: getattr(problem, name) for name in names} | {
        "weights": weights,
        "order": problem.form.order,
    }


def _signals(arguments: Mapping[str, Any], rates: OwnRates | None) -> tuple[BuiltIn | OwnRates, Transmitter]:
    channel, model, blocklength = arguments["channel"], arguments["model"], arguments["blocklength"]
    known, noise = (checks.flag(arguments[name], name) for name in ("known_signal", "artificial_noise"))
    if blocklength is not None:
        checks.instance_of(blocklength, Blocklength, "blocklength")
    receivers = channel.n_receivers
    built_in = BuiltIn.checked(arguments["precoding"], arguments["leakage"], noise, receivers, blocklength)
    transmitter = Transmitter(channel.n_transmit, receivers, noise, known, common=built_in.has_common)
    if model is None:
        return built_in, transmitter
    check_model_stands_alone(arguments)
    nodes = receivers, len(channel.eavesdroppers), blocklength
    rates = rates if rates and rates.fits(*nodes) else OwnRates.of(model, *nodes)
    return rates, transmitter._replace(
        data=rates.compiled.signals, noun="signals", rates=rates.compiled.count
    )


def _goal(objective: Objective | None, weights: Array) -> dict[str, Any]:
    """A proof may end the search for a built-in objective, so a user's own is taken as one if it can be."""
    goal: Any = objective or WEIGHTED_SUM
    is_own = isinstance(objective, OwnObjective)
    found = as_built_in(goal.function.returned, goal.sense, len(weights)) if is_own else None
    return dict(zip(("objective", "weights"), found or (goal, weights)))


def _read(
    constraints: list[Any], earlier: Sequence[Said], layout: Layout, precoding: str
) -> tuple[tuple[Any, ...], tuple[Said, ...]]:
    """What stands for each in `problem.constraints`; and what they say, after the earlier ones."""
    if not constraints:
        return (), tuple(earlier)
    constraints = [Require(Stating(x)) if isinstance(x, Relation | Inequality) else x for x in constraints]
    functions = [x.function if isinstance(x, Require) else x for x in constraints]
    warn_of_late_binding(functions, len(earlier), stacklevel=_CALLER)
    kept, said = [], list(earlier)
    for constraint in constraints:
        called = constraint.called(System(layout)) if isinstance(constraint, Require) else constraint
        shown, term = read_constraint(called, tuple(x.term for x in said), layout.transmitter)
        kept.append(shown)
        said.append(said_by(term, layout))
    if precoding == "dpc" and any(isinstance(x, ServedBy) for x in kept) and _is_served_apart(said, layout):
        warnings.warn(
            "ServedBy gives receivers different antennas, and the precoding is dirty-paper coding. "
            "Separate transmitters cannot cancel each other's codewords, so pass precoding='linear' "
            "for those.",
            CvxsecWarning,
            stacklevel=_CALLER,
        )
    return tuple(kept), tuple(said)


def _is_served_apart(said: Sequence[Said], layout: Layout) -> bool:
    antennas = [set(range(layout.transmitter.antennas)) for _ in range(layout.receivers)]
    for term, _ in said:
        for k, served in term.antennas.items() if isinstance(term, ServedBy) and layout.model else ():
            antennas[k] &= set(served)
    return any(x != antennas[0] for x in antennas)


def _limited(
    form: Form,
    said: Sequence[Said],
    layout: Layout,
    uncertain: Mapping[int, Uncertain],
    *,
    may_place: bool = True,
) -> Form:
    """The form under the user's constraints and the hardware's own.

    Unless it `may_place` them among the convex limits, those at the nodes are general ones.
    """
    channel, objective = form.channel, form.objective
    constraints = (*said, *(said_by(x, layout) for x in channel.interior.limits))
    goal = (objective.function.returned, objective.sense) if isinstance(objective, OwnObjective) else None  # type: ignore[attr-defined]
    # A null on each carrier needs a basis of its own, which phase shifters do not have.
    may_close = not (form.hybrid and form.carriers)
    fixed = (
        channel if may_place and may_close and not (channel.interior.whitened or layout.self_noise) else None
    )
    limits, graph = limits_and_graph(constraints, layout, form.formula, goal, fixed, may_close=may_close)
    if channel.interior.values is None:
        channel = with_outputs(channel, graph.formulas)
        _check_names([*filter(None, graph.split_names)], getattr(channel, "variables", ()))
    counted = {i: x for i, x in uncertain.items() if i < channel.first_listener or i in graph.nodes}
    fields = {"constraints": constraints, "limits": limits, "graph": graph}
    return changed(form, **fields, channels=(channel,), uncertain=counted)


def _check_names(splits: list[str], variables: Any) -> None:
    if twice := [x for x in splits if [*splits, *variables].count(x) > 1]:
        raise InvalidInputError(f"Two splits or variables are named {twice[0]!r}. Give each its own name.")


def _limited_anew(problem: _Problem, said: Sequence[Said], **options: bool) -> _Problem:
    form = problem.form
    form = _limited(form, said, form.layout, form.channel.ever_uncertain(), **options)
    return changed(problem, form=form, channel=form.channel)


def _users(problem: Specification) -> tuple[Said, ...]:
    return problem.form.constraints[: len(problem.constraints)]


def constrained(problem: _Problem, constraints: list[Any]) -> _Problem:
    """With these constraints as well."""
    kept, said = _read(constraints, _users(problem), problem.form.layout, problem.precoding)
    return _limited_anew(changed(problem, constraints=problem.constraints + kept), said)


def with_general_limits(problem: _Problem) -> _Problem:
    """The same problem, in which no limit at a node is taken as one on the covariances."""
    return _limited_anew(problem, _users(problem), may_place=False)


def reweighted(problem: _Problem, weights: Any, order: Any) -> _Problem:
    form = problem.form
    weights, order = (
        checked_weights(weights, form.transmitter),
        checked_order(order, form.model, form.channel),
    )
    form = changed(form, **_goal(problem.objective, weights), order=order)
    return changed(problem, weights=weights, form=form, _has_weights=True)


def digital(problem: _Problem) -> _Problem:
    """Without its phase shifters."""
    return _limited_anew(
        changed(problem, hybrid=None, form=changed(problem.form, hybrid=None)), _users(problem)
    )


def fixed_at(problem: _Problem, setting: Setting) -> _Problem:
    """The problem on its channel at a setting. Any phase shifters stay free."""
    form, channel = problem.form, channel_at(problem, with_channel(problem, setting))
    first, heard = channel.first_listener, form.graph.nodes
    uncertain = {i: x for i, x in uncertain_nodes(channel).items() if i < first or i in heard}
    return changed(problem, channel=channel, form=changed(form, channels=(channel,), uncertain=uncertain))


def channel_at(problem: Specification, setting: Setting) -> Any:
    """The plain one, with any nodes that only the solve knows."""
    if setting.designed is not None and setting.designed[0] is problem.channel:
        return setting.designed[1]
    return problem.channel.heard_at(setting.value)


def with_channel(problem: Specification, setting: Setting) -> Setting:
    """With the channel that a user's function makes of it, so that a result never calls that again."""
    channel = problem.channel
    if not isinstance(channel, ParametricChannel) or (setting.designed or [None])[0] is channel:
        return setting
    designed = channel.at(setting.value)
    if problem.model is None:
        check_cancelling(problem.precoding, channel.n_receivers, uncertain_nodes(designed))
    return setting._replace(designed=(channel, designed))
