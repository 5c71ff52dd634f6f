"""What a problem says, checked. `Problem` adds what can be done with it."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import Relation
from cvxsec.algebra.setting import Values
from cvxsec.channels.adjustable import Adjustable, Setting
from cvxsec.channels.multicarrier import AnyChannel, check_channel, with_outputs
from cvxsec.channels.nodes import uncertain_nodes
from cvxsec.channels.uncertainty import Fading, Uncertain, kind_of
from cvxsec.convex.callables.calling import warn_of_late_binding
from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.frozen import Frozen
from cvxsec.hardware.hybrid import Hybrid
from cvxsec.hardware.parametric import ParametricChannel
from cvxsec.model.constraints import Constraint, ServedBy
from cvxsec.model.objectives import (
    WEIGHTED_SUM,
    MaxMin,
    MinPower,
    Objective,
    OwnObjective,
)
from cvxsec.model.quantities import Inequality
from cvxsec.model.requirements import Require, Stating
from cvxsec.model.statement import Statement, Transmitter
from cvxsec.numerics.linalg import Array
from cvxsec.problem.arguments import (
    as_list,
    check_model_stands_alone,
    checked_objective,
    checked_streams,
    read_constraint,
)
from cvxsec.problem.lowered import Limit, Lowered, Required, lowered, required_by
from cvxsec.problem.placing import OneStream
from cvxsec.problem.recognition import as_built_in
from cvxsec.problem.system import System
from cvxsec.rates.blocklength import Blocklength
from cvxsec.rates.built_in import BestOrder, BuiltIn, check_cancelling
from cvxsec.rates.formula import Formula
from cvxsec.rates.graph import Graph
from cvxsec.rates.own import Model, OwnRates

# The frames between a warning here and the user's call.
_CALLER = 4


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Specification(Frozen):
    channel: AnyChannel
    weights: Array
    power: float | None
    constraints: tuple[Any, ...]
    order: tuple[int, ...] | str | None
    known_signal: bool
    precoding: str
    artificial_noise: bool
    leakage: str
    streams: int | tuple[int, ...] | None
    model: Model | None
    objective: Objective | None
    blocklength: Blocklength | None
    hybrid: Hybrid | None
    # As given, so that another channel or other weights can bring their own defaults.
    _stated_weights: Array | None
    _stated_order: Any
    _rates: BuiltIn | OwnRates
    _transmitter: Transmitter
    _in_doubt: dict[int, Uncertain]  # the nodes that are not known exactly, at unit noise
    _terms: tuple[Constraint, ...]  # the constraints, with each callable read into arrays
    _statements: tuple[Statement | Required, ...]
    _held = Values({}, [])  # the variables that `fix` has made constants
    _takes_turns = False  # whether its bound must cover time sharing

    def _state(self, arguments: dict[str, Any], own_rates: OwnRates | None = None) -> None:
        """Check the arguments of `Problem`. `own_rates` is what the model has said already, if it has."""
        channel, model, power = arguments["channel"], arguments["model"], arguments["power"]
        check_channel(channel, "channel")
        known, noise = (checks.flag(arguments[name], name) for name in ("known_signal", "artificial_noise"))
        precoding, leakage, blocklength = (
            arguments[name] for name in ("precoding", "leakage", "blocklength")
        )
        if blocklength is not None:
            checks.instance_of(blocklength, Blocklength, "blocklength")
        if (hybrid := arguments["hybrid"]) is not None:
            checks.instance_of(hybrid, Hybrid, "hybrid")
            hybrid.wiring(channel.n_transmit)
        built_in = BuiltIn.checked(precoding, leakage, noise, channel.n_receivers, blocklength)
        rates: BuiltIn | OwnRates = built_in
        transmitter = Transmitter(
            channel.n_transmit, channel.n_receivers, noise, known, common=built_in.has_common
        )
        if model is not None:
            check_model_stands_alone(arguments)
            nodes = channel.n_receivers, len(channel.eavesdroppers), blocklength
            rates = own_rates if own_rates and own_rates.fits(*nodes) else OwnRates.of(model, *nodes)
            transmitter = transmitter._replace(
                data=rates.compiled.signals, noun="signals", rates=rates.compiled.count
            )
        uncertain = channel.ever_uncertain()
        if model is None and uncertain:
            # An error that is 0 at the start is refused only where a design meets it.
            check_cancelling(precoding, channel.n_receivers, uncertain_nodes(channel.typical()))
        self._set(
            _in_doubt=uncertain,
            blocklength=blocklength,
            hybrid=hybrid,
            channel=channel,
            power=None if power is None else checks.scalar(power, "power"),
            known_signal=known,
            precoding=precoding,
            artificial_noise=noise,
            leakage=leakage,
            streams=checked_streams(arguments["streams"], transmitter),
            model=model,
            objective=checked_objective(arguments["objective"]),
            constraints=(),
            _rates=rates,
            _transmitter=transmitter,
            _terms=(),
            _statements=(),
        )
        if isinstance(self.objective, OwnObjective):
            self._set(objective=self.objective.called(self._system))
        self._constrain(as_list(arguments["constraints"]))
        self._weigh(arguments["weights"], arguments["order"])

    def _weigh(self, stated: Any, order: Any) -> None:
        count, noun = self.channel.n_receivers, "receivers"
        if isinstance(self._rates, OwnRates):
            count, noun = self._rates.compiled.count, "rates"
        stated = None if stated is None else checks.one_each(stated, "weights", count, noun)
        weights = checks.read_only(np.ones(count)) if stated is None else stated
        values = weights.tolist()
        if not any(values):
            raise InvalidInputError(f"weights are all zero; give at least one {noun[:-1]} a positive weight.")
        if isinstance(order, str):
            if order != "best":
                raise InvalidInputError(f"order must be a list of the receivers or 'best', not {order!r}.")
            if self._order_matters:
                checks.all_orders_allowed(count, "order='best'")
        elif order is not None:
            order = checks.permutation(order, count)
        self._set(weights=weights, _stated_weights=stated, _stated_order=order)
        self._settle_order()

    def _settle_order(self) -> None:
        if self._as_built_in is None and (self._statements or self.objective or self.model):
            # What cannot be taken is refused now, and not in a solve.
            _ = self._lowered
        if self.channel.interior.values is None:
            has_graph = self._as_built_in is None and self._graph is not None
            self._set(channel=with_outputs(self.channel, self._graph.formulas if has_graph else ()))  # type: ignore[union-attr]
            names = [x for x in self._graph.split_names if x] if has_graph else []  # type: ignore[union-attr]
            if twice := [x for x in names if [*names, *getattr(self.channel, "variables", ())].count(x) > 1]:
                raise InvalidInputError(
                    f"Two splits or variables are named {twice[0]!r}. Give each its own name."
                )
        has_default = self.model is None and not self._chooses_order
        self._set(order=self._stated_order or (self._by_falling_weight if has_default else None))

    @property
    def _by_falling_weight(self) -> tuple[int, ...]:
        values = self.weights.tolist()
        return tuple(sorted(range(len(values)), key=lambda k: -values[k]))

    def _constrain(self, constraints: list[Any]) -> None:
        if not constraints:
            return
        constraints = [
            Require(Stating(x)) if isinstance(x, Relation | Inequality) else x for x in constraints
        ]
        functions = [x.function if isinstance(x, Require) else x for x in constraints]
        warn_of_late_binding(functions, len(self._terms), stacklevel=_CALLER)
        for constraint in constraints:
            if isinstance(constraint, Require):
                constraint = constraint.called(self._system)
            kept, term = read_constraint(constraint, self._terms, self._transmitter)
            statement = (
                required_by(term, self._system, self._single)
                if term.is_in_algebra
                else term.state(self._transmitter)
            )
            self._set(constraints=(*self.constraints, kept), _terms=(*self._terms, term))
            self._set(_statements=(*self._statements, statement))
        vars(self).pop("_lowered", None)
        if any(isinstance(x, ServedBy) for x in constraints) and self._cancels_across_transmitters():
            warnings.warn(
                "ServedBy gives receivers different antennas, and the precoding is dirty-paper coding. "
                "Separate transmitters cannot cancel each other's codewords, so pass precoding='linear' "
                "for those.",
                CvxsecWarning,
                stacklevel=_CALLER,
            )

    def _cancels_across_transmitters(self) -> bool:
        antennas = [set(range(self.channel.n_transmit)) for _ in self.channel.receivers]
        for term in self._terms:
            for k, own in term.antennas.items() if isinstance(term, ServedBy) and self.model is None else ():
                antennas[k] &= set(own)
        return self.precoding == "dpc" and any(own != antennas[0] for own in antennas)

    def _copy(self) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy

    def _channel_at(self, setting: Setting) -> Any:
        """The plain one, with any nodes that only the solve knows."""
        if setting.designed is not None and setting.designed[0] is self.channel:
            return setting.designed[1]
        return self.channel.heard_at(setting.value)

    def _kept(self, setting: Setting) -> Setting:
        """With the channel that a user's function makes of it, so that a result never calls that again."""
        if not isinstance(self.channel, ParametricChannel) or (setting.designed or [None])[0] is self.channel:
            return setting
        designed = self.channel.at(setting.value)
        if self.model is None:
            check_cancelling(self.precoding, self.channel.n_receivers, uncertain_nodes(designed))
        return setting._replace(designed=(self.channel, designed))

    def _at(self, setting: Setting) -> Self:
        """The problem on its channel at a setting. Any phase shifters stay free."""
        copy, channel = self._copy(), self._channel_at(self._kept(setting))
        vars(copy).update(channel=channel, _in_doubt=uncertain_nodes(channel), _lowered=self._lowered)
        return copy

    def _digital(self) -> Self:
        copy = self._copy()
        vars(copy).update(hybrid=None)
        vars(copy).pop("_lowered", None)
        return copy

    @property
    def _has_hardware(self) -> bool:
        return isinstance(self.channel, Adjustable) or self.hybrid is not None

    @property
    def _all_terms(self) -> tuple[Constraint, ...]:
        """With the hardware's own."""
        return (*self._terms, *self.channel.interior.limits)

    def _reweighted(self, weights: Any, order: Any) -> Self:
        copy = self._copy()
        copy._weigh(weights, order)
        return copy

    @cached_property
    def _system(self) -> System:
        channel, model = self.channel, self._rates if isinstance(self._rates, BuiltIn) else None
        count, interior = channel.interior.whitened or None, channel.interior
        single = frozenset(i for i, x in enumerate(channel.nodes[:count]) if math.prod(x.shape[:-1]) == 1)
        counts = channel.n_receivers, len(channel.eavesdroppers)
        return System(
            self._transmitter,
            tuple(channel.node_names[:count]),
            *counts,
            model,
            single,
            interior.listeners,
            interior.twins,
        )

    @property
    def _single(self) -> OneStream:
        """The mean of a measure does not follow from that of another."""
        kinds = {i: kind_of(x) for i, x in self._in_doubt.items()}
        means = {i for i, x in kinds.items() if isinstance(x, Fading) and x.outage is None}
        balls = (i for i, x in kinds.items() if not (isinstance(x, Fading) or self._carriers))
        return OneStream(self._system._single - means, frozenset(balls))

    def _lower(self, fixed: AnyChannel | None) -> Lowered:
        own: Any = self.objective if isinstance(self.objective, OwnObjective) else None
        objective = own and (own.function.returned, own.sense)
        uncertain, terms = frozenset(self._in_doubt), self._all_terms
        statements = (
            *self._statements,
            *(required_by(x, self._system, self._single) for x in terms[len(self._terms) :]),
        )
        # A null on each carrier needs a basis of its own, which phase shifters do not have.
        fixed = None if self.channel.interior.whitened or (self.hybrid and self._carriers) else fixed
        return lowered(terms, statements, self._system, self._formula, objective, fixed, uncertain)

    @cached_property
    def _lowered(self) -> Lowered:
        is_plain = not (self._statements or self.model or self.blocklength or self._transmitter.common)
        is_plain &= not self.channel.interior.limits
        return (
            Lowered()
            if is_plain and not isinstance(self.objective, OwnObjective)
            else self._lower(self.channel)
        )

    @property
    def _limits(self) -> tuple[Limit, ...]:
        return self._lowered.limits

    @property
    def _on_covariances(self) -> list[Statement]:
        return [x.statement for x in self._limits]

    @property
    def _graph(self) -> Graph | None:
        return self._lowered.graph

    @property
    def _searched_graph(self) -> Graph | None:
        """The graph, if the engine needs it."""
        return self._graph if self._graph is not None and self._graph.is_searched else None

    @property
    def _uncertain(self) -> dict[int, Uncertain]:
        """Without the listeners that nothing speaks of."""
        if not (self._in_doubt and self.channel.listeners):
            return self._in_doubt
        first, heard = self.channel.first_listener, self._graph.nodes if self._graph else ()
        return {i: x for i, x in self._in_doubt.items() if i < first or i in heard}

    @property
    def _as_built_in(self) -> Any:
        """For an objective of the user's own: the built-in one and the weights that say the same; or None."""
        own: Any = self.objective
        if not isinstance(own, OwnObjective):
            return None
        return as_built_in(own.function.returned, own.sense, len(self._system.rates))  # type: ignore[attr-defined]

    def _plainest(self) -> Self:
        """The same problem, with a built-in objective if there is one for it."""
        if (found := self._as_built_in) is None:
            return self
        copy = self._copy()
        vars(copy).update(objective=found[0])
        vars(copy).pop("_lowered", None)
        copy._weigh(found[1], self._stated_order)
        return copy

    @property
    def _formula(self) -> Formula:
        """The rates, for the signals and the receivers in encoding order."""
        return self._rates.formula(
            self.channel.n_receivers, len(self.channel.eavesdroppers), self.known_signal
        )

    @property
    def _carriers(self) -> tuple[int, ...]:
        """The axis that a covariance has in front: none, or one for the carriers."""
        return self.channel.carrier_shape

    @property
    def _objective(self) -> Objective:
        return self.objective or WEIGHTED_SUM

    @property
    def _targets(self) -> Array | None:
        """The highest that any `MinRates` asks of each rate."""
        listed = [x.targets for x in self._statements if isinstance(x, Statement) and x.targets is not None]
        return np.max(listed, axis=0) if listed else None

    @property
    def _has_goal(self) -> bool:
        """Whether it asks for more than the greatest weighted sum rate."""
        return self.objective is not None or self._targets is not None or bool(self._lowered.owners)

    @property
    def _counts_rates(self) -> bool:
        """Whether its objective or any limit speaks of the rates."""
        if self._targets is not None or (self._graph is not None and self._graph.counts_rates):
            return True
        return self._objective.form.counts_rates and not isinstance(self.objective, OwnObjective)

    @property
    def _is_semidefinite(self) -> bool:
        """Whether it is about floors and caps on one-antenna SINRs, for a bound on single designs."""
        is_fixed = not (
            self._carriers or isinstance(self.channel, Adjustable) or self._uncertain or self._takes_turns
        )
        if not (isinstance(self.objective, MaxMin | MinPower) and is_fixed and self.model is None):
            return False
        count, has_rows = self.channel.n_receivers, bool(self._lowered.owners)
        is_linear = self.precoding == "linear" and count > 1
        if self._formula.remainders:
            return False
        if is_linear and not self.channel.eavesdroppers and self._system._single >= set(range(count)):
            return True
        is_asked = has_rows and (is_linear or count == 1)
        return isinstance(self.objective, MinPower) and (is_asked or not (has_rows or self._counts_rates))

    @property
    def _chooses_order(self) -> bool:
        """Whether the encoding order is left to the solve."""
        is_dirty_paper = self.model is None and self.precoding == "dpc" and self.channel.n_receivers > 1
        return self._stated_order is None and is_dirty_paper and self._has_goal

    @property
    def _has_papers_rates(self) -> bool:
        """Whether the rates are eq. 4, for one transmitter and with any number of streams."""
        is_eq_4 = isinstance(self._rates, BuiltIn) and self._rates.is_papers(len(self.channel.eavesdroppers))
        is_eq_4 = is_eq_4 and not self._uncertain
        return is_eq_4 and self.streams is None and not any(isinstance(x, ServedBy) for x in self._terms)

    @property
    def _is_papers(self) -> bool:
        """Whether the paper states it: the weighted sum of those rates, under any convex constraint."""
        return self._has_papers_rates and not (self._has_goal or self._carriers or self._has_hardware)

    @property
    def _multipliers_tell_the_order(self) -> bool:
        """Whether the best order is that of falling multipliers, by the paper's Theorem 1."""
        is_on_total = all(x.on_total(self.channel.n_transmit) for x in self._on_covariances)
        return self._has_papers_rates and is_on_total and self._searched_graph is None

    @property
    def _order_matters(self) -> bool:
        if not isinstance(self._rates, BuiltIn):
            return False
        return self._rates.best_order is not BestOrder.IRRELEVANT and (
            self._rates.best_order is not BestOrder.ALWAYS or bool(self.channel.eavesdroppers)
        )

    @property
    def _falling_weights_are_best(self) -> bool:
        """Whether no other encoding order can be better than the default."""
        if not (isinstance(self._rates, BuiltIn) and self._order_matters):
            return True
        if self._has_goal:
            return False
        if self._rates.best_order is BestOrder.ALWAYS:
            return len(self.channel.eavesdroppers) <= 1 and not (self._uncertain or self._searched_graph)
        return self._multipliers_tell_the_order
