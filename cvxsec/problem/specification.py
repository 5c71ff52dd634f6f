"""What a problem says, checked. `Problem` adds what can be done with it."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cvxsec.convex.callables.calling import warn_of_late_binding
from cvxsec.convex.callables.constraint import AlreadyRead, CallableConstraint
from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.model import checks
from cvxsec.model.channel import uncertain_nodes
from cvxsec.model.constraints import Constraint, MinRates, ServedBy
from cvxsec.model.frozen import ReadOnlyArrays
from cvxsec.model.multicarrier import AnyChannel, Multicarrier, check_channel
from cvxsec.model.objectives import BUILT_IN, WEIGHTED_SUM, Objective
from cvxsec.model.statement import Statement, Transmitter
from cvxsec.model.surface import SurfaceChannel
from cvxsec.model.uncertainty import Uncertain
from cvxsec.numerics.linalg import Array
from cvxsec.rates.built_in import PAPER, BestOrder, BuiltIn, check_cancelling
from cvxsec.rates.formula import Formula
from cvxsec.rates.own import Model, OwnRates

# The frames between a warning here and the user's call.
_CALLER = 4


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Specification(ReadOnlyArrays):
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
    # As given, so that another channel or other weights can bring their own defaults.
    _stated_weights: Array | None
    _stated_order: Any
    _rates: BuiltIn | OwnRates
    _transmitter: Transmitter
    _uncertain: dict[int, Uncertain]  # the nodes that are not known exactly, at unit noise
    _terms: tuple[Constraint, ...]  # the constraints, with each callable read into arrays
    _statements: tuple[Statement, ...]

    def _state(self, arguments: dict[str, Any], own_rates: OwnRates | None = None) -> None:
        """Check the arguments of `Problem`. `own_rates` is what the model has said already, if it has."""
        channel, model, power = arguments["channel"], arguments["model"], arguments["power"]
        check_channel(channel, "channel")
        known, noise = (checks.flag(arguments[name], name) for name in ("known_signal", "artificial_noise"))
        precoding, leakage = arguments["precoding"], arguments["leakage"]
        rates: BuiltIn | OwnRates = BuiltIn.checked(precoding, leakage, noise, channel.n_receivers)
        transmitter = Transmitter(channel.n_transmit, channel.n_receivers, noise, known)
        if model is not None:
            _check_model_stands_alone(arguments)
            nodes = (channel.n_receivers, len(channel.eavesdroppers))
            rates = own_rates if own_rates and own_rates.nodes == nodes else OwnRates.of(model, *nodes)
            transmitter = transmitter._replace(
                data=rates.compiled.signals, noun="signals", rates=rates.compiled.count
            )
        uncertain = uncertain_nodes(channel._typical())
        if model is None:
            check_cancelling(precoding, channel.n_receivers, uncertain)
        vars(self).update(
            _uncertain=uncertain,
            channel=channel,
            power=None if power is None else checks.scalar(power, "power"),
            known_signal=known,
            precoding=precoding,
            artificial_noise=noise,
            leakage=leakage,
            streams=_streams(arguments["streams"], transmitter),
            model=model,
            objective=_objective(arguments["objective"]),
            constraints=(),
            _rates=rates,
            _transmitter=transmitter,
            _terms=(),
            _statements=(),
        )
        self._weigh(arguments["weights"], arguments["order"])
        self._constrain(as_list(arguments["constraints"]))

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
        vars(self).update(weights=weights, _stated_weights=stated, _stated_order=order)
        self._settle_order()

    def _settle_order(self) -> None:
        has_default = self.model is None and not self._chooses_order
        vars(self).update(order=self._stated_order or (self._by_falling_weight if has_default else None))

    @property
    def _by_falling_weight(self) -> tuple[int, ...]:
        values = self.weights.tolist()
        return tuple(sorted(range(len(values)), key=lambda k: -values[k]))

    def _constrain(self, constraints: list[Any]) -> None:
        if not constraints:
            return
        warn_of_late_binding(constraints, len(self._terms), stacklevel=_CALLER)
        for constraint in constraints:
            kept, term = _read(constraint, self._terms, self._transmitter)
            statements = (*self._statements, term.state(self._transmitter))
            vars(self).update(constraints=(*self.constraints, kept), _terms=(*self._terms, term))
            vars(self).update(_statements=statements)
        self._settle_order()
        if any(isinstance(x, ServedBy) for x in constraints) and self._cancels_across_transmitters():
            warnings.warn(
                "ServedBy gives receivers different antennas, and the precoding is dirty-paper "
                "coding. Separate "
                "transmitters cannot cancel each other's codewords, so pass precoding='linear' for those.",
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

    def _channel_at(self, phases: Array | None) -> AnyChannel:
        return self.channel.at(phases) if isinstance(self.channel, SurfaceChannel) else self.channel

    def _at(self, phases: Array) -> Self:
        """The problem on a surface with these phases."""
        copy = self._copy()
        channel = self._channel_at(phases)
        vars(copy).update(channel=channel, _uncertain=uncertain_nodes(channel))
        return copy

    def _phases_of(self, parameters: Array) -> Array | None:
        """From the engine's, which may have gone round many times."""
        if not isinstance(self.channel, SurfaceChannel):
            return None
        return checks.read_only(self.channel.nearest(parameters))

    @property
    def _has_surface(self) -> bool:
        return isinstance(self.channel, SurfaceChannel)

    def _reweighted(self, weights: Any, order: Any) -> Self:
        copy = self._copy()
        copy._weigh(weights, order)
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
        return (self.channel.n_carriers,) if isinstance(self.channel, Multicarrier) else ()

    @property
    def _objective(self) -> Objective:
        return self.objective or WEIGHTED_SUM

    @property
    def _targets(self) -> Array | None:
        """The highest that any `MinRates` asks of each rate."""
        listed = [x.targets for x in self._statements if x.targets is not None]
        return np.max(listed, axis=0) if listed else None

    @property
    def _has_goal(self) -> bool:
        """Whether it asks for more than the greatest weighted sum rate."""
        return self.objective is not None or any(x.targets is not None for x in self._statements)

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
        return self._has_papers_rates and not (self._has_goal or self._carriers or self._has_surface)

    @property
    def _multipliers_tell_the_order(self) -> bool:
        """Whether the best order is that of falling multipliers, by the paper's Theorem 1."""
        return self._has_papers_rates and all(x.on_total(self.channel.n_transmit) for x in self._statements)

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
            return len(self.channel.eavesdroppers) <= 1 and not self._uncertain
        return self._multipliers_tell_the_order


def as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    is_list = isinstance(constraints, Iterable) and not isinstance(constraints, str | np.ndarray)
    return list(constraints) if is_list and not callable(constraints) else [constraints]


def _check_model_stands_alone(arguments: dict[str, Any]) -> None:
    defaults = {"precoding": PAPER[0], "leakage": PAPER[1], "artificial_noise": False}
    given = [name for name, default in defaults.items() if arguments[name] != default]
    if given := given + ["order"] * (arguments["order"] is not None):
        raise InvalidInputError(
            f"model and {given[0]} cannot be given together, because a model's rates say all that "
            f"{given[0]} would."
        )


def _objective(objective: Any) -> Objective | None:
    if objective is None or type(objective) in BUILT_IN.values():
        return objective  # type: ignore[no-any-return]
    if any(objective is kind for kind in BUILT_IN.values()):
        raise InvalidInputError(f"objective is the class itself. Call it: cs.{objective.__name__}(...).")
    choices = ", ".join(f"cs.{name}" for name in BUILT_IN)
    hint = " MinRates is a constraint." * isinstance(objective, MinRates)
    raise InvalidInputError(f"objective must be None or made by one of {choices}, not {objective!r}.{hint}")


def _streams(streams: Any, transmitter: Transmitter) -> int | tuple[int, ...] | None:
    if streams is None or not np.iterable(streams) or isinstance(streams, str):
        return None if streams is None else checks.integer(streams, "streams")
    listed = tuple(checks.integer(count, f"streams[{k}]") for k, count in enumerate(streams))
    if len(listed) != transmitter.data or not isinstance(streams, Sequence | np.ndarray):
        raise InvalidInputError(
            f"streams must be one number, or a list with one for each of the {transmitter.data} "
            f"{transmitter.noun}, not {streams!r}."
        )
    return listed


def _read(
    constraint: Any, earlier: tuple[Constraint, ...], transmitter: Transmitter
) -> tuple[Any, Constraint]:
    """What stands for it in `problem.constraints`, and the constraint as arrays."""
    if isinstance(constraint, Constraint):
        return constraint, constraint
    shape, position = (transmitter.antennas, transmitter.signals), len(earlier)
    if type(constraint) is AlreadyRead:
        if constraint.cvxsec_reading.shape == shape:
            return constraint, constraint.cvxsec_reading
        constraint = constraint.for_another_shape(position, stacklevel=_CALLER + 1)
    if isinstance(constraint, Objective):
        raise InvalidInputError(f"constraints[{position}] is an objective. Pass objective={constraint!r}.")
    if not callable(constraint) or isinstance(constraint, type):
        raise InvalidInputError(
            f"constraints[{position}] must be a constraint such as cs.PerAntennaPower(0.5), or a callable "
            f"such as lambda Q: cp.real(cp.trace(Q[0])) <= 1, not a {type(constraint).__name__}."
        )
    term = CallableConstraint.of(constraint, position, *shape)
    if term.expressions.lopsided((transmitter.signals, transmitter.antennas, transmitter.antennas)):
        warnings.warn(
            f"constraints[{position}] ({term!r}) has a matrix inequality that is not Hermitian, and only its "
            "Hermitian part is limited. To weight a covariance S, write A @ S @ A.conj().T.",
            CvxsecWarning,
            stacklevel=_CALLER + 1,
        )
    for index, other in enumerate(earlier):
        theirs = other.expressions.own_variables if isinstance(other, CallableConstraint) else []
        if set(map(id, theirs)) & set(map(id, term.expressions.own_variables)):
            raise InvalidInputError(
                f"constraints[{index}] and constraints[{position}] share a CVXPY variable. "
                "Return both from one callable, as a list."
            )
    return AlreadyRead(constraint, term), term
