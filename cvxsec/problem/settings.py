"""The hardware's setting that a user gives, by name or with a design."""

from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.setting import matched
from cvxsec.channels.adjustable import Adjustable, Setting
from cvxsec.channels.formula_channel import FormulaChannel
from cvxsec.errors import InvalidInputError
from cvxsec.hardware.surface import SurfaceChannel
from cvxsec.problem.specification import Specification

_OWNERS = {
    "phases": "a passive SurfaceChannel",
    "coefficients": "a SurfaceChannel",
    "positions": "a MovableChannel",
    "parameters": "a ParametricChannel",
    "setting": "a channel of formulas",
    "analog": "a problem with hybrid=",
}


def given_setting(problem: Specification, design: Any, named: dict[str, Any]) -> Setting:
    """What is named, or else the design's. All that the problem's hardware has must be given."""
    channel, named = problem.channel, {name: x for name, x in named.items() if x is not None}
    keyword = channel.setting_name
    taken = [keyword, *["coefficients"] * (keyword == "phases"), *["analog"] * (problem.hybrid is not None)]
    if spare := [name for name in named if name not in taken]:
        hint = f" Its setting is {keyword}=." * (keyword is not None)
        raise InvalidInputError(
            f"{spare[0]} {'is that' if spare[0] == 'setting' else 'are those'} of {_OWNERS[spare[0]]}, and "
            f"this problem has none.{hint}"
        )
    if {"phases", "coefficients"} <= named.keys():
        raise InvalidInputError("Give phases or coefficients, not both.")

    def found(name: str, where: str) -> Any:
        if (value := named.get(name, getattr(design, name, None))) is None:
            raise InvalidInputError(f"{where}, a design needs its {name} too. Pass {name}=.")
        return value

    own = None
    if isinstance(channel, SurfaceChannel) and "coefficients" in named:
        own = channel.checked_coefficients(named["coefficients"])
    elif isinstance(channel, FormulaChannel):
        of_design = matched(channel.variables, getattr(design, "setting", {}), "setting")
        own = channel.checked(named.get("setting", {}), of_design)
    elif isinstance(channel, Adjustable):
        own = channel.checked(
            found(channel.setting_name, f"On {_OWNERS[channel.setting_name].replace('passive ', '')}")
        )
    hybrid = problem.hybrid
    return Setting(
        keyword,
        own,
        hybrid.checked(found("analog", f"With {hybrid!r}"), channel.n_transmit) if hybrid else None,
    )


def setting_to_start(problem: Specification, init: Any) -> Setting:
    """As much of a result's setting as is for the same kind of hardware."""
    channel, hybrid, own = problem.channel, problem.hybrid, None
    if isinstance(channel, FormulaChannel):
        given = matched(channel.variables, getattr(init, "setting", {}), "init's setting")
        own = channel.checked(given, channel.usual) if given else None
    elif isinstance(channel, Adjustable) and (own := getattr(init, channel.setting_name, None)) is not None:
        is_other_kind = (
            isinstance(channel, SurfaceChannel) and channel.kind and own.shape != channel.usual.shape
        )
        own = None if is_other_kind else channel.checked(own)
    analog = getattr(init, "analog", None)
    fits = hybrid is not None and analog is not None and analog.shape == (channel.n_transmit, hybrid.chains)
    return Setting(channel.setting_name, own, analog if fits else None)


def as_factors(problem: Specification, precoders: Any, analog: Any) -> list[Any]:
    """A user's precoders at the antennas. With `analog`, one with a row for each chain is digital."""
    antennas, front = problem.channel.n_transmit, problem.form.carriers
    if not isinstance(precoders, list | tuple) and np.ndim(precoders) < 3 + len(front):
        raise InvalidInputError(
            "precoders must be a list with a matrix for each signal. For a matrix with a column for each "
            "receiver, pass list(W.T)."
        )
    found = []
    for k, given in enumerate(precoders):
        own = checks.as_array(given, name := f"precoders[{k}]")
        own = checks.numeric_array(own, name) if own.size else own
        own = own[..., None] if own.ndim == len(front) + 1 else own
        if analog is not None and own.shape[:-1] == (*front, analog.shape[1]):
            own = analog @ own
        if own.shape[:-1] != (*front, antennas):
            each = "".join(f" on each of the {x} carriers" for x in front)
            raise InvalidInputError(
                f"{name} has shape {np.shape(given)}, and must be {antennas} x streams{each}."
            )
        found.append(own)
    return found
