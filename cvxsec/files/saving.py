"""Saves channels and solutions, and loads solutions back."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.files import stored
from cvxsec.files.channels import load_channel
from cvxsec.files.json_files import from_json, to_json
from cvxsec.files.paths import output_path
from cvxsec.files.workspace import Workspace, open_workspace
from cvxsec.model import checks
from cvxsec.model.channel import Channel
from cvxsec.model.constraints import BUILT_IN, Constraint, LostCallable
from cvxsec.model.history import STAGES, History, Step
from cvxsec.model.solution import ConstraintReport, Solution, Status
from cvxsec.problem import Problem

_NUMBERS = ("weighted_sum_rate", "upper_bound", "power_price")


def save(channel_or_solution: Channel | Solution, path: Any) -> None:
    """Write a channel, or a solution with its problem, to .npz, .mat or .json.

    The file appears whole or not at all. A callable constraint is kept as its description, never as code.
    """
    target = output_path(path, stored.SUFFIXES)
    if isinstance(channel_or_solution, Channel):
        stored.write({"kind": "channel"} | _channel_record(channel_or_solution), target)
    elif isinstance(channel_or_solution, Solution):
        stored.write({"kind": "solution"} | _solution_record(channel_or_solution), target)
    else:
        raise InvalidInputError(
            f"save takes a cs.Channel or a cs.Solution, not a {type(channel_or_solution).__name__}."
        )


def load_solution(path: Any) -> Solution:
    """The solution that `save` wrote, with its problem."""
    with open_workspace(path) as space:
        if not stored.is_ours(space) or stored.text(space, "kind") != "solution":
            raise space.error("It is not a solution saved by cvxsec. For a channel, use load_channel.")
        try:
            return _read_solution(space, load_channel(path))
        except InvalidInputError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
            raise InvalidInputError(f"{space.path}: the saved solution is damaged ({error!r}).") from error


def _channel_record(channel: Channel) -> dict[str, Any]:
    record = {
        "n_receivers": channel.n_receivers,
        "H": list(channel.receivers),
        "has_eavesdropper": int(channel.eavesdropper is not None),
    }
    optional = {
        "G": channel.eavesdropper,
        "noise": channel.noise,
        "eavesdropper_noise": channel.eavesdropper_noise,
    }
    return record | {name: value for name, value in optional.items() if value is not None}


def _solution_record(solution: Solution) -> dict[str, Any]:
    problem = solution.problem
    details = {
        "power": problem.power,
        "order": problem._stated_order,
        "solver": solution.solver,
        "constraints": [
            _constraint_record(term, report) for term, report in zip(problem._terms, solution.constraints)
        ],
    }
    record = _channel_record(problem.channel) | {
        name: getattr(solution, name) for name in (*_NUMBERS, "rates", "power", "method", "message")
    }
    record |= {"weights": problem.weights, "order": np.array(solution.order), "status": str(solution.status)}
    record |= {
        "Q": list(solution.covariances),
        "V": list(solution.precoders),
        "factors": list(solution._factors),
    }
    record |= {"history": solution.history._rows, "details": json.dumps(to_json(details))}
    return record | ({} if solution.known_signal is None else {"known_signal": solution.known_signal})


def _constraint_record(term: Constraint, report: ConstraintReport) -> dict[str, Any]:
    record: dict[str, Any] = {"name": report.name, "type": "callable"}
    if type(term) in BUILT_IN.values():
        arguments = [getattr(term, name) for name in term.arguments]
        record |= {
            "type": type(term).__name__,
            "arguments": [{"by_receiver": dict(x)} if isinstance(x, Mapping) else x for x in arguments],
        }
    measures = {"slack": report.slack, "price": report.price}
    return record | {
        name: {"each": value} if isinstance(value, tuple) else value for name, value in measures.items()
    }


def _value(encoded: Any) -> Any:
    if isinstance(encoded, dict) and "each" in encoded:
        return tuple(map(from_json, encoded["each"]))
    if isinstance(encoded, dict) and "by_receiver" in encoded:
        return {int(k): limit for k, limit in encoded["by_receiver"].items()}
    return from_json(encoded)


def _constraint(record: dict[str, Any]) -> Constraint:
    if record["type"] == "callable":
        return LostCallable(record["name"])
    return BUILT_IN[record["type"]](*map(_value, record["arguments"]))


def _read_solution(space: Workspace, channel: Channel) -> Solution:
    details, count = json.loads(stored.text(space, "details")), channel.n_receivers
    has_known_signal = "known_signal" in space.entries
    constraints = [_constraint(record) for record in details["constraints"]]
    problem = Problem(
        channel,
        stored.vector(space, "weights"),
        details["power"],
        constraints,
        details["order"],
        has_known_signal,
    )
    blocks = np.array(
        stored.matrices(space, "Q") + ([stored.matrix(space, "known_signal")] if has_known_signal else [])
    )
    factors = np.array([stored.matrix(space, f"factors.{k}") for k in range(len(blocks))])
    steps = stored.vector(space, "history").reshape(-1, len(Step._fields))
    rates = stored.vector(space, "rates")
    shapes_fit = (
        blocks.shape[1:] == (channel.n_transmit,) * 2
        and factors.shape[1] == channel.n_transmit
        and len(rates) == count
    )
    if not (shapes_fit and np.isfinite(factors).all() and np.isin(steps[:, 0], range(len(STAGES))).all()):
        raise ValueError("its arrays do not fit together")
    return Solution(
        **{name: stored.number(space, name) for name in _NUMBERS},
        rates=checks.read_only(rates),
        order=checks.permutation([int(k) for k in stored.vector(space, "order")], count),
        status=Status(stored.text(space, "status")),
        message=stored.text(space, "message"),
        method=stored.text(space, "method"),
        solver=details["solver"],
        history=History(steps),
        constraints=tuple(
            ConstraintReport(x["name"], _value(x["slack"]), _value(x["price"]))
            for x in details["constraints"]
        ),
        problem=problem,
        _factors=checks.read_only(factors),
        _blocks=checks.read_only(blocks),
    )
