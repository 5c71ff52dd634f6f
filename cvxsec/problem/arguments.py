"""The arguments of `Problem` that can be checked each by itself."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.channels.nodes import Nodes
from cvxsec.channels.noise import Distortion
from cvxsec.channels.uncertainty import Ball, kind_of
from cvxsec.convex.callables.constraint import AlreadyRead, CallableConstraint
from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.form.orders import order_matters
from cvxsec.model.constraints import Constraint, MinRates
from cvxsec.model.objectives import (
    BUILT_IN,
    OWN,
    Objective,
)
from cvxsec.model.statement import Transmitter
from cvxsec.numerics.linalg import Array
from cvxsec.rates.built_in import PAPER, BuiltIn
from cvxsec.rates.own import OwnRates

# The frames between a warning here and the user's call.
_CALLER = 5
_OBJECTIVES = *BUILT_IN.values(), *OWN.values()


def as_list(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    is_list = isinstance(constraints, Iterable) and not isinstance(constraints, str | np.ndarray)
    return list(constraints) if is_list and not callable(constraints) else [constraints]


def check_model_stands_alone(arguments: Mapping[str, Any]) -> None:
    defaults = {"precoding": PAPER[0], "leakage": PAPER[1], "artificial_noise": False}
    given = [name for name, default in defaults.items() if arguments[name] != default]
    if given := given + ["order"] * (arguments["order"] is not None):
        raise InvalidInputError(
            f"model and {given[0]} cannot be given together, because a model's rates say all that "
            f"{given[0]} would."
        )


def checked_objective(objective: Any) -> Objective | None:
    if objective is None or type(objective) in _OBJECTIVES:
        return objective  # type: ignore[no-any-return]
    if any(objective is kind for kind in _OBJECTIVES):
        raise InvalidInputError(f"objective is the class itself. Call it: cs.{objective.__name__}(...).")
    choices = ", ".join(f"cs.{kind.__name__}" for kind in _OBJECTIVES)
    hint = " MinRates is a constraint." * isinstance(objective, MinRates)
    hint += " For a function of your own, write cs.Maximize(function)." * callable(objective)
    raise InvalidInputError(f"objective must be None or made by one of {choices}, not {objective!r}.{hint}")


def checked_distortion(distortion: Any, channel: Nodes, uncertain: Mapping[int, Any]) -> Distortion | None:
    if distortion is None:
        return None
    checks.instance_of(distortion, Distortion, "distortion")
    if uncertain and channel.setting_name == "parameters" and distortion != Distortion():
        raise InvalidInputError(
            "distortion= does not combine with a Ball or a Fading in a ParametricChannel. Write the channel "
            "as a formula."
        )
    for k, node in uncertain.items():
        share = distortion.receive if k < channel.n_receivers else distortion.eavesdropper
        if share and k < channel.first_listener and isinstance(kind_of(node), Ball) and node.shape[-2] > 1:
            raise InvalidInputError(
                f"{channel.node_names[k]} is a Ball with several antennas, and no guarantee is known for the "
                "distortion that each of them adds. Use a Fading, or only Distortion(transmit=)."
            )
    return distortion  # type: ignore[no-any-return]


def checked_streams(streams: Any, transmitter: Transmitter) -> int | tuple[int, ...] | None:
    if streams is None or not np.iterable(streams) or isinstance(streams, str):
        return None if streams is None else checks.integer(streams, "streams")
    listed = tuple(checks.integer(count, f"streams[{k}]") for k, count in enumerate(streams))
    if len(listed) != transmitter.data or not isinstance(streams, Sequence | np.ndarray):
        raise InvalidInputError(
            f"streams must be one number, or a list with one for each of the {transmitter.data} "
            f"{transmitter.noun}, not {streams!r}."
        )
    return listed


def read_constraint(
    constraint: Any, earlier: tuple[Constraint, ...], transmitter: Transmitter
) -> tuple[Any, Constraint]:
    """What stands for it in `problem.constraints`, and the constraint as arrays."""
    if isinstance(constraint, Constraint):
        return constraint, constraint
    shape, position = (transmitter.antennas, transmitter.signals), len(earlier)
    if type(constraint) is AlreadyRead:
        if constraint.cvxsec_reading.shape == shape:
            return constraint, constraint.cvxsec_reading
        constraint = constraint.for_another_shape(position, stacklevel=_CALLER)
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
            stacklevel=_CALLER,
        )
    for index, other in enumerate(earlier):
        theirs = other.expressions.own_variables if isinstance(other, CallableConstraint) else []
        if set(map(id, theirs)) & set(map(id, term.expressions.own_variables)):
            raise InvalidInputError(
                f"constraints[{index}] and constraints[{position}] share a CVXPY variable. "
                "Return both from one callable, as a list."
            )
    return AlreadyRead(constraint, term), term


def checked_weights(weights: Any, transmitter: Transmitter) -> Array:
    count, noun = (transmitter.rates, "rates") if transmitter.rates else (transmitter.data, "receivers")
    if weights is None:
        return checks.read_only(np.ones(count))
    if not any((weights := checks.one_each(weights, "weights", count, noun)).tolist()):
        raise InvalidInputError(f"weights are all zero; give at least one {noun[:-1]} a positive weight.")
    return weights  # type: ignore[no-any-return]


def checked_order(order: Any, model: BuiltIn | OwnRates, channel: Nodes) -> tuple[int, ...] | str | None:
    if not isinstance(order, str):
        return None if order is None else checks.permutation(order, channel.n_receivers)
    if order != "best":
        raise InvalidInputError(f"order must be a list of the receivers or 'best', not {order!r}.")
    if order_matters(model, len(channel.eavesdroppers)):
        checks.all_orders_allowed(channel.n_receivers, "order='best'")
    return order
