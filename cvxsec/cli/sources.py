"""Channels and problems from the command line's arguments."""

import re
import warnings
from argparse import Namespace
from functools import partial
from os.path import isfile
from pathlib import Path
from typing import Any

import numpy as np

from cvxsec import examples
from cvxsec.channels.channel import channel_as_given
from cvxsec.channels.multicarrier import AnyChannel, with_nodes
from cvxsec.channels.uncertainty import Ball, Fading, Uncertain, stacked
from cvxsec.cli.values import OBJECTIVES, Power, names
from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.files.channels import load_channel, load_channels
from cvxsec.files.saving import load_solution
from cvxsec.files.stored import SUFFIXES
from cvxsec.hardware.hybrid import Hybrid
from cvxsec.hardware.movable import MovableChannel
from cvxsec.hardware.surface import SurfaceChannel
from cvxsec.model.constraints import MinRates, PerAntennaPower
from cvxsec.model.objectives import EnergyEfficiency, MinPower, Objective
from cvxsec.model.requirements import TESTS, Covert, EavesdropperSINR, MinSINR
from cvxsec.problem import Problem
from cvxsec.rates.blocklength import Blocklength

_NOUNS = "receiver", "eavesdropper"
_OF_A_PROBLEM = ["objective", "weights", "constraints", "streams"]
_OF_A_PROBLEM += [
    "model",
    "precoding",
    "leakage",
    "artificial_noise",
    "known_signal",
    "blocklength",
    "hybrid",
]


def is_example(arguments: Namespace) -> bool:
    return len(arguments.source) == 1 and arguments.source[0] in examples.__all__


def channels(arguments: Namespace) -> list[AnyChannel]:
    """Every draw for a sweep; otherwise a list of one."""
    if arguments.outage is not None and not (arguments.receiver_variance or arguments.eavesdropper_variance):
        raise InvalidInputError(
            "--outage applies to fading, so give --eavesdropper-variance or --receiver-variance."
        )
    return [_in_doubt(arguments, x) for x in _as_given(arguments)]


def _in_doubt(arguments: Namespace, channel: AnyChannel) -> AnyChannel:
    """With the errors that the flags give. A radius or a variance is that of a surface's direct links."""
    cascaded = {
        f"{noun} {k}": radius
        for noun in _NOUNS
        for k, radius in enumerate(_one_each(arguments, channel, noun, "cascaded_error"))
    }
    if isinstance(channel, SurfaceChannel):
        direct = _with_errors(arguments, channel.direct)
        return channel.replace(direct=direct, cascaded_error=channel.cascaded_error | cascaded)
    if cascaded:
        raise InvalidInputError(
            "A cascaded error is that of a surface's links, and the channel has no surface."
        )
    return _with_errors(arguments, channel)


def _with_errors(arguments: Namespace, channel: AnyChannel) -> AnyChannel:
    changed = {}
    for noun in _NOUNS:
        radii, variances = (_one_each(arguments, channel, noun, x) for x in ("radius", "variance"))
        errors: list[Any] = [partial(Ball, radius=x) for x in radii]
        errors += [partial(Fading, variance=x.linear, outage=arguments.outage) for x in variances]
        nodes = getattr(channel, f"{noun}s")
        if errors and isinstance(channel, MovableChannel):
            raise InvalidInputError(
                f"The {noun}s of movable antennas take no error by a flag. Save the channel with Paths(..., "
                "error=)."
            )
        if errors and any(isinstance(x, Uncertain) for x in nodes):
            raise InvalidInputError(
                f"--{noun}-{'radius' if radii else 'variance'} needs {noun}s that are plain matrices, and "
                "the file's already have errors."
            )
        if errors:
            changed[noun] = [f(x) if x.ndim == 2 else stacked(list(map(f, x))) for f, x in zip(errors, nodes)]
    if not changed:
        return channel
    receivers, spies = (changed.get(x, getattr(channel, f"{x}s")) for x in _NOUNS)
    return with_nodes(channel, [*receivers, *spies, *channel.listeners.values()])


def _one_each(arguments: Namespace, channel: AnyChannel, noun: str, name: str) -> list[Any]:
    """A flag's value for each of these nodes; none if it is not given."""
    given, count = getattr(arguments, f"{noun}_{name}") or [], len(getattr(channel, f"{noun}s"))
    if given and (not count or len(given) not in (1, count)):
        flag = f"--{noun}-{name.replace('_', '-')}"
        raise InvalidInputError(f"{flag} has {len(given)} values, and the channel has {count} {noun}s.")
    return list(given) * (count if len(given) == 1 else 1)


def _as_given(arguments: Namespace) -> list[AnyChannel]:
    if arguments.delta is not None and arguments.source != ["example2"]:
        raise InvalidInputError("--delta applies to example2 only.")
    noise = _linear(arguments.noise)
    own_noise = _linear(arguments.eavesdropper_noise)
    if is_example(arguments):
        for flag in ("receivers", "eavesdropper", "axes", "users", "draw", "listeners", "listener_noise"):
            if getattr(arguments, flag, None) is not None:
                raise InvalidInputError(
                    f"--{flag.replace('_', '-')} applies to files, not to {arguments.source[0]}."
                )
        example = getattr(examples, arguments.source[0])(
            *([] if arguments.delta is None else [arguments.delta])
        )
        spies = [] if arguments.no_eavesdropper else example.eavesdroppers
        return [channel_as_given(example.receivers, spies, 1.0 if noise is None else noise, own_noise)]
    listening = False if arguments.no_eavesdropper else arguments.eavesdropper and eavesdroppers(arguments)
    where = (
        arguments.source,
        arguments.receivers,
        listening,
        arguments.axes,
        arguments.users,
        noise,
        own_noise,
    )
    heard = {
        "listeners": {word: _node(word) for word in arguments.listeners or []},
        "listener_noise": _linear(arguments.listener_noise),
    }
    if arguments.command == "sweep":
        return load_channels(*where, **heard)
    return [load_channel(*where, draw=arguments.draw, **heard)]


def eavesdroppers(arguments: Namespace) -> list[Any]:
    """Users' indices, variables and files. A file's name may hold a comma."""
    return [
        _node(x)
        for given in arguments.eavesdropper or []
        for x in ([given] if isfile(given) else names(given))
    ]


def _node(word: str) -> int | str:
    return int(word) if re.fullmatch(r"\s*-?\d+", word) else word


def default_power(arguments: Namespace) -> Power | None:
    """The examples have power 1. A file has no natural power, so it is never assumed."""
    if isinstance(objective(arguments), MinPower):
        return None
    if is_example(arguments):
        return Power(1.0, "")
    if arguments.per_antenna is None:
        raise InvalidInputError(
            "Give the transmit power, as in --power 1 or --power 30dBm, or --per-antenna caps."
        )
    return None


def objective(arguments: Namespace) -> Objective | None:
    kind = OBJECTIVES[getattr(arguments, "objective", None) or "weighted-sum"]
    circuit_power, efficiency = (getattr(arguments, name, None) for name in ("circuit_power", "efficiency"))
    if kind is EnergyEfficiency:
        if circuit_power is None:
            raise InvalidInputError(
                "--objective energy-efficiency needs --circuit-power, such as 1 or 30dBm."
            )
        return EnergyEfficiency(circuit_power.linear, 1.0 if efficiency is None else efficiency)
    if circuit_power is not None or efficiency is not None:
        raise InvalidInputError(
            "--circuit-power and --efficiency apply to --objective energy-efficiency only."
        )
    if kind is MinPower and arguments.min_rates is None and arguments.min_sinr is None:
        raise InvalidInputError("--objective min-power needs --min-rates, such as 0.5, or --min-sinr.")
    return None if kind is None else kind()


def problem(arguments: Namespace, channel: AnyChannel, power: Power | None) -> Problem:
    constraints: list[Any] = (
        [] if arguments.per_antenna is None else [PerAntennaPower(_linear(arguments.per_antenna))]
    )
    if (targets := arguments.min_rates) is not None:
        constraints.append(MinRates(targets[0] if len(targets) == 1 else targets))
    if arguments.min_sinr is not None:
        constraints.append(MinSINR(_linear(arguments.min_sinr)))
    if arguments.eavesdropper_sinr is not None:
        constraints.append(EavesdropperSINR(arguments.eavesdropper_sinr.linear))
    constraints += _covert(arguments, channel)
    order = "best" if arguments.order == ["best"] else arguments.order
    streams = arguments.streams[0] if arguments.streams and len(arguments.streams) == 1 else arguments.streams
    model = {name: getattr(arguments, name) for name in ("precoding", "artificial_noise", "leakage")}
    weights = getattr(arguments, "weights", None)
    return Problem(
        channel,
        weights,
        power and power.linear,
        constraints,
        order,
        streams=streams,
        objective=objective(arguments),
        blocklength=arguments.blocklength and Blocklength(*arguments.blocklength),
        hybrid=arguments.hybrid and Hybrid(*arguments.hybrid),
        **model,
    )


def _covert(arguments: Namespace, channel: AnyChannel) -> list[Covert]:
    if arguments.covert is None:
        if arguments.samples is not None or arguments.warden or arguments.covert_test or arguments.cover:
            raise InvalidInputError("--samples, --warden, --covert-test and --cover apply to --covert only.")
        return []
    if arguments.samples is None or not (arguments.warden or len(channel.listeners) == 1):
        raise InvalidInputError(
            "--covert needs --samples, such as 100, and a warden: one --listener, or a node's name in "
            "--warden."
        )
    warden, test = arguments.warden or next(iter(channel.listeners)), arguments.covert_test or TESTS[0]
    return [Covert(warden, arguments.covert, arguments.samples, test, arguments.cover)]


def single_problem(arguments: Namespace) -> Problem:
    (channel,) = channels(arguments)
    stated = problem(arguments, channel, arguments.power or default_power(arguments))
    warn_of_saved_problem(arguments, stated)
    return stated


def warn_of_saved_problem(arguments: Namespace, stated: Problem) -> None:
    """A saved solution gives the command its channel alone."""
    if Path(path := arguments.source[0]).suffix.lower() not in SUFFIXES:
        return
    try:
        saved = load_solution(path).problem
    except InvalidInputError:
        return
    lost = [
        f"{name}={np.asarray(kept).tolist() if name == 'weights' else kept!r}"
        for name in _OF_A_PROBLEM
        if repr(kept := getattr(saved, name)) != repr(getattr(stated, name))
    ]
    if lost:
        warnings.warn(
            f"{path} is a saved solution, and only its channel is used. Its problem had {', '.join(lost)}. "
            "State those with flags, or in Python run cs.load_solution(path).problem.solve().",
            CvxsecWarning,
            stacklevel=2,
        )


def solve_options(arguments: Namespace) -> dict[str, Any]:
    options = ("method", "solver", "tol", "max_iter", "time_limit", "starts", "seed", "threads")
    return {name: getattr(arguments, name, None) for name in options}


def _linear(powers: list[Power] | str | None) -> Any:
    """A variable's name stays as it is."""
    if not isinstance(powers, list):
        return powers
    return powers[0].linear if len(powers) == 1 else [each.linear for each in powers]
