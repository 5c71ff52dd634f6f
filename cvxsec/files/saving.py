"""Saves channels and solutions, and loads solutions back."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.setting import Values
from cvxsec.certificates.verdict import Status, Stop
from cvxsec.channels.adjustable import Adjustable
from cvxsec.channels.formula_channel import FormulaChannel
from cvxsec.channels.multicarrier import AnyChannel
from cvxsec.channels.nodes import unit_noise_gains
from cvxsec.channels.noise import Distortion
from cvxsec.channels.uncertainty import centre_of
from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.files import stored
from cvxsec.files.channels import load_channel
from cvxsec.files.json_files import from_json, to_json
from cvxsec.files.migrations import open_upgraded
from cvxsec.files.paths import output_path
from cvxsec.files.stored_additions import additions_record
from cvxsec.files.stored_formulas import restored_values, values_record
from cvxsec.files.stored_hardware import antennas_record, formula_channel_record, surface_record
from cvxsec.files.stored_nodes import damage_as_error, nodes_record
from cvxsec.files.stored_quantities import (
    called_record,
    quantities_record,
    restored_call,
    restored_quantities,
)
from cvxsec.files.workspace import Workspace
from cvxsec.frozen import changed
from cvxsec.hardware.hybrid import Hybrid
from cvxsec.hardware.movable import MovableChannel
from cvxsec.hardware.parametric import ParametricChannel, SavedFunction
from cvxsec.hardware.surface import SurfaceChannel
from cvxsec.methods.run import STAGES
from cvxsec.model import objectives
from cvxsec.model.constraints import Constraint, LostCallable
from cvxsec.model.requirements import BUILT_IN, Require
from cvxsec.model.statement import OTHER_SIGNALS
from cvxsec.problem import Problem
from cvxsec.problem.history import History, Step
from cvxsec.problem.settings import given_setting
from cvxsec.problem.solution import ConstraintReport, Internals, Search, Solution, setting_fields
from cvxsec.rates.blocklength import Blocklength
from cvxsec.rates.formula import Formula
from cvxsec.rates.own import Model, OwnRates, StoredRates

_NUMBERS = ("weighted_sum_rate", "upper_bound", "value", "bound", "power_price")
_FORMULA = {"nodes": int, "wanted": bool, "interference": bool, "pieces": float, "owners": int}


def save(channel_or_solution: AnyChannel | Solution, path: Any) -> None:
    """Write a channel, or a solution with its problem, to .npz, .mat or .json.

    The file appears whole or not at all. A callable constraint is kept as its description, never as code.
    """
    target = output_path(path, stored.SUFFIXES)
    if isinstance(channel_or_solution, AnyChannel):
        stored.write({"kind": "channel"} | _channel_record(channel_or_solution), target)
    elif isinstance(channel_or_solution, Solution):
        stored.write({"kind": "solution"} | _solution_record(channel_or_solution), target)
    else:
        raise InvalidInputError(
            f"save takes a cs.Channel or a cs.Solution, not a {type(channel_or_solution).__name__}."
        )


def load_solution(path: Any) -> Solution:
    """The solution that `save` wrote, with its problem."""
    with open_upgraded(path) as space:
        if not stored.is_ours(space) or stored.text(space, "kind") != "solution":
            raise space.error("It is not a solution saved by cvxsec. For a channel, use load_channel.")
        with damage_as_error(space, "solution"):
            return _read_solution(space, load_channel(path))


def _channel_record(channel: AnyChannel, places: Any = None) -> dict[str, Any]:
    places = places or channel.places
    if isinstance(channel, SurfaceChannel):
        return _channel_record(channel.direct, places) | surface_record(channel)
    if isinstance(channel, FormulaChannel):
        return _channel_record(channel.plain, places) | formula_channel_record(channel)
    if isinstance(channel, MovableChannel):
        return _channel_record(channel.plain, places) | antennas_record(channel)
    if isinstance(channel, ParametricChannel):
        raise InvalidInputError(
            "A file keeps no code, so it cannot hold a ParametricChannel. Save a solution, or the channel "
            ".at(parameters)."
        )
    record = {
        "hardware": "{}",
        "n_receivers": channel.n_receivers,
        "H": list(map(centre_of, channel.receivers)),
        "has_eavesdropper": int(bool(channel.eavesdroppers)),
        "n_eavesdroppers": len(channel.eavesdroppers),
    }
    record |= nodes_record(channel) | additions_record(channel, places)
    spies = list(map(centre_of, channel.eavesdroppers))
    optional = {
        "G": spies if len(spies) > 1 else next(iter(spies), None),
        "listeners": json.dumps(list(channel.listeners)),
        "L": list(map(centre_of, channel.listeners.values())) or None,
        "n_carriers": max(channel.carrier_shape, default=None),
    } | channel.noise_arguments
    return record | {name: value for name, value in optional.items() if value is not None}


def _solution_record(solution: Solution) -> dict[str, Any]:
    problem, (keyword, setting, analog, _) = solution.problem, solution.internals.setting
    is_parametric = isinstance(problem.channel, ParametricChannel)
    details = {
        "hybrid": problem.hybrid and asdict(problem.hybrid),
        "distortion": problem.distortion and asdict(problem.distortion),
        "bounds": problem.channel.bounds if is_parametric else None,
        "setting": values_record(setting) if isinstance(setting, Values) else None,
        "held": values_record(problem.form.held),
        "power": problem.power,
        "order": problem.form.order,
        "solver": solution.solver,
        "search": solution.search and list(solution.search),
        "stop": solution.internals.stop.name,
        "on_pieces": None if solution.internals.on_pieces is None else solution.internals.on_pieces.tolist(),
        "precoding": problem.precoding,
        "leakage": problem.leakage,
        "streams": problem.streams,
        "model": problem.model and _model_record(problem),
        "objective": problem.objective and _objective_record(problem.objective),
        "blocklength": problem.blocklength and asdict(problem.blocklength),
        "constraints": [
            _constraint_record(term, report) for term, report in zip(problem.form.terms, solution.constraints)
        ],
    }
    record = _channel_record(solution.designed_channel if is_parametric else problem.channel) | {
        name: getattr(solution, name)
        for name in (*_NUMBERS, "rates", "rate_errors", "power", "method", "message")
    }
    record |= {
        "weights": problem.weights,
        "order": np.array(solution.order or range(len(solution.covariances))),
        "status": str(solution.status),
        "n_signals": len(solution.covariances),
        "Q": list(solution.covariances),
        "V": list(solution.precoders),
        "factors": list(solution.internals.factors),
    }
    # The values once more, as arrays that MATLAB can take.
    setting = list(map(np.atleast_1d, setting.values())) if isinstance(setting, Values) else setting
    optional: dict[Any, Any] = {keyword: setting, "analog": analog, "common_shares": solution.common_shares}
    optional |= {"slot_rates": solution.slot_rates, "slot_durations": solution.durations}
    record |= {name: x for name, x in optional.items() if x is not None}
    record |= {"digital": list(solution.digital)} if solution.digital else {}
    record |= {} if solution.internals.gradient is None else {"gradient": list(solution.internals.gradient)}
    record |= {
        "history": solution.history.records[:, :-1],
        "history_best": solution.history.best,
        "details": json.dumps(to_json(details)),
    }
    return record | {name: getattr(solution, name) for name in problem.form.transmitter.others}


def _objective_record(objective: Any) -> dict[str, Any]:
    is_own = isinstance(objective, objectives.OwnObjective)
    return {"type": type(objective).__name__} | (
        called_record(objective.function) if is_own else asdict(objective)
    )


def _objective(record: dict[str, Any]) -> Any:
    if (name := record.pop("type")) in objectives.OWN:
        return objectives.OWN[name](restored_call(record))  # type: ignore[call-arg]
    return objectives.BUILT_IN[name](**record)


def _model_record(problem: Problem) -> dict[str, Any]:
    """The compiled rates: numbers, and no code."""
    assert isinstance(problem.form.model, OwnRates) and problem.model is not None
    formula = problem.form.model.compiled
    arrays = {name: getattr(formula, name).tolist() for name in _FORMULA}
    arrays |= {"remainders": quantities_record(formula.remainders)} if formula.remainders else {}
    return arrays | {"name": problem.model.name, "signals": problem.model.signals}


def _model(record: dict[str, Any], channel: AnyChannel, blocklength: Blocklength | None) -> Model:
    arrays: list[Any] = [np.array(record[name], kind) for name, kind in _FORMULA.items()]
    nodes, wanted, interference, pieces, owners = arrays
    counts = (channel.n_receivers, len(channel.eavesdroppers))
    shapes_fit = wanted.ndim == 2 and wanted.shape == interference.shape and nodes.shape == wanted.shape[:1]
    shapes_fit &= pieces.shape == (*owners.shape, len(nodes)) and np.isfinite(pieces).all()
    if not (
        shapes_fit
        and np.isin(nodes, range(sum(counts))).all()
        and np.isin(np.diff(owners, prepend=-1), (0, 1)).all()
    ):
        raise ValueError("its model's arrays do not fit together")
    remainders = tuple(restored_quantities(record["remainders"])) if "remainders" in record else ()
    own = OwnRates(
        Formula(nodes, wanted, interference, pieces, owners, remainders=remainders), counts, blocklength
    )
    return Model(StoredRates(own, str(record["name"])), record["signals"])


def _constraint_record(term: Constraint, report: ConstraintReport) -> dict[str, Any]:
    record: dict[str, Any] = {"name": report.name, "type": "callable"}
    if type(term) in BUILT_IN.values():
        arguments = [getattr(term, name) for name in term.arguments]
        record |= {"type": type(term).__name__, "arguments": list(map(_argument_record, arguments))}
        record |= {"keywords": term.keywords}
    elif isinstance(term, Require):
        record |= {"type": "Require", "function": called_record(term.function)}  # type: ignore[arg-type]
    measures = {"slack": report.slack, "price": report.price}
    return record | {
        name: {"each": value} if isinstance(value, tuple) else value for name, value in measures.items()
    }


def _argument_record(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {"by_receiver": dict(value)}
    return {"indices": value} if isinstance(value, tuple | str | int | None) else value


def _value(encoded: Any) -> Any:
    if isinstance(encoded, dict) and "indices" in encoded:
        return encoded["indices"]
    if isinstance(encoded, dict) and "each" in encoded:
        return tuple(map(from_json, encoded["each"]))
    if isinstance(encoded, dict) and "by_receiver" in encoded:
        return {int(k): limit for k, limit in encoded["by_receiver"].items()}
    return from_json(encoded)


def _constraint(record: dict[str, Any]) -> Constraint:
    if record["type"] == "callable":
        return LostCallable(record["name"])
    if record["type"] == "Require":
        return Require(restored_call(record["function"]))
    return BUILT_IN[record["type"]](*map(_value, record["arguments"]), **record["keywords"])


def _read_solution(space: Workspace, channel: AnyChannel) -> Solution:
    details = json.loads(stored.text(space, "details"))
    blocklength = details["blocklength"] and Blocklength(**details["blocklength"])
    hybrid = details["hybrid"] and Hybrid(**details["hybrid"])
    if details["bounds"] is not None:
        parameters = stored.vector(space, "parameters")
        channel = ParametricChannel(
            SavedFunction(parameters, channel), parameters, from_json(details["bounds"])
        )
    others = [name for name in OTHER_SIGNALS if name in space.entries]
    with warnings.catch_warnings():
        # The problem gave its warnings when it was stated.
        warnings.simplefilter("ignore", CvxsecWarning)
        problem = Problem(
            channel,
            stored.vector(space, "weights"),
            details["power"],
            [_constraint(record) for record in details["constraints"]],
            details["order"],
            model=details["model"] and _model(details["model"], channel, blocklength),
            **{name: details[name] for name in ("precoding", "leakage", "streams")},
            objective=details["objective"] and _objective(details["objective"]),
            blocklength=blocklength,
            hybrid=hybrid,
            distortion=details["distortion"] and Distortion(**details["distortion"]),
            artificial_noise="artificial_noise" in others,
            known_signal="known_signal" in others,
        )
    count = len(problem.weights)
    data = stored.matrices(space, "Q", "n_signals")
    blocks = np.array(data + [stored.matrix(space, name) for name in others])
    factors = np.array([stored.matrix(space, f"factors.{k}") for k in range(len(blocks))])
    steps = stored.vector(space, "history").reshape(-1, len(Step._fields))
    best = stored.vector(space, "history_best")
    rates = stored.vector(space, "rates")
    errors = stored.vector(space, "rate_errors")
    shape = (problem.form.transmitter.signals, *problem.form.carriers, channel.n_transmit, channel.n_transmit)
    shapes_fit = (
        blocks.shape == shape and factors.shape[-2] == shape[-1] and len(rates) == len(errors) == count
    )
    if not (shapes_fit and np.isfinite(factors).all() and np.isin(steps[:, 0], range(len(STAGES))).all()):
        raise ValueError("its arrays do not fit together")
    order, on_pieces = [int(k) for k in stored.vector(space, "order")], details.get("on_pieces")
    names = [channel.setting_name] if isinstance(channel, Adjustable) and not details["setting"] else []
    named: dict[str, Any] = {
        name: space.numeric(space.get(name), name) for name in names + ["analog"] * bool(hybrid)
    }
    named |= {"setting": restored_values(details["setting"])} if details["setting"] else {}
    if details["held"]:
        problem = changed(problem, form=changed(problem.form, held=restored_values(details["held"])))
    internals = Internals(
        checks.read_only(factors),
        value=stored.number(space, "value"),
        stop=Stop[details["stop"]],
        on_pieces=on_pieces and np.array(on_pieces, float).reshape(problem.form.formula.owners.shape),
        gradient=_gradient(space, problem),
        blocks=checks.read_only(blocks),
    )
    return Solution(
        weighted_sum_rate=stored.number(space, "weighted_sum_rate"),
        power_price=stored.number(space, "power_price"),
        found_bound=stored.number(space, "bound"),
        rates=checks.read_only(rates),
        rate_errors=checks.read_only(errors),
        order=checks.permutation(order, count) if problem.model is None else None,
        status=Status(stored.text(space, "status")),
        message=stored.text(space, "message"),
        method=stored.text(space, "method"),
        solver=details["solver"],
        search=Search(*map(int, details["search"])) if details.get("search") else None,
        history=History(np.column_stack([steps, best])),
        constraints=tuple(
            ConstraintReport(x["name"], _value(x["slack"]), _value(x["price"]))
            for x in details["constraints"]
        ),
        problem=problem,
        **setting_fields(problem, given_setting(problem, None, named), internals),
        common_shares=stored.vector(space, "common_shares").reshape(count)
        if problem.form.transmitter.common
        else None,
    )


def _gradient(space: Workspace, problem: Problem) -> Any:
    if not {"gradient", "gradient.0"} & set(space.entries):
        return None
    shape = unit_noise_gains(problem.channel.typical()).shape
    return np.array([stored.matrix(space, f"gradient.{k}") for k in range(shape[0])]).reshape(shape)
