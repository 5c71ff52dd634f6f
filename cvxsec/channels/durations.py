"""The slots' shares of the time: their checks, and their rules where they are a formula."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import Expression, as_expression, has_formula
from cvxsec.algebra.ranges import range_of
from cvxsec.algebra.rules import HARDWARE_TOLERANCE, breaches
from cvxsec.channels.nodes import Nodes, time_shares
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array

# A slot's energy is its power times at least this share of an equal duration, so that it stands for a finite
# power. What that can waste is below `tol`.
_LEAST = 3e-7
# Sums that differ by this are one.
_ROUNDING = 1e-13
# Their rules are in this unit, so that what a design may miss a row by is within the rule.
_UNIT = 0.04


def checked_durations(given: Any, count: int) -> Any:
    """An array, or a formula that can keep the rules."""
    if given is None:
        return checks.read_only(np.full(count, 1 / count))
    durations: Any = (
        as_expression(given, "durations") if has_formula(given) else checks.numeric_array(given, "durations")
    )
    if np.iscomplexobj(durations) or durations.shape not in ((), (count,)):
        raise InvalidInputError(
            f"durations must be {count} real numbers, one for each slot, and has shape {durations.shape}."
        )
    durations, is_free = np.broadcast_to(durations, count), has_formula(durations)
    low, high = (np.broadcast_to(x, count) for x in (range_of(durations) if is_free else [durations] * 2))
    if high.min() < -HARDWARE_TOLERANCE:
        value = "always negative" if is_free else f"negative: {high.min():g}"
        raise InvalidInputError(f"durations[{high.argmin()}] is {value}. A duration is a share of the time.")
    if (total := low.clip(0).sum()) > 1 + HARDWARE_TOLERANCE:
        raise _too_long(total, is_free=is_free)
    if high.max() <= 0:
        raise InvalidInputError("durations are all 0; give at least one slot some time.")
    return durations if is_free else checks.read_only(durations.clip(0).astype(float))


def _too_long(total: float, *, is_free: bool) -> InvalidInputError:
    return InvalidInputError(
        f"durations add up to {'at least ' * is_free}{total:.10g}. They are shares of the time, so their sum "
        "must be at most 1."
    )


def positive(durations: Any) -> Any:
    """What free durations count as, beside a slot's energy."""
    return np.sqrt(durations**2 + (_LEAST / len(durations)) ** 2)


def rooms_of(durations: Expression, samples: Sequence[Array]) -> list[Expression]:
    """The rules that the formula leaves open. `samples` are its values at some random settings."""
    low, high = (np.broadcast_to(x, durations.shape) for x in range_of(durations))
    sums = np.sum(samples, axis=1)
    if (is_constant := np.ptp(sums) <= _ROUNDING) and sums[0] > 1 + HARDWARE_TOLERANCE:
        raise _too_long(sums[0], is_free=False)
    rooms = [durations[low < 0] / _UNIT] if low.min() < 0 else []
    rooms += [] if is_constant or high.sum() <= 1 else [(1 - durations.sum()) / _UNIT]
    return [x for x in rooms if isinstance(x, Expression)]


def broken_rules(durations: Array) -> dict[str, float]:
    return breaches(
        {
            "the rule that no duration is negative": -durations,
            "the durations' sum of at most 1": durations.sum() - 1,
        }
    )


def lengths(channel: Nodes) -> Any:
    """What takes covariances, with any slots' axis in front, to the energies that the solver designs."""
    shares = channel.durations if channel.padded_durations is None else channel.padded_durations
    return 1 if shares is None else shares[:, None, None]


def per_length(channel: Nodes) -> Any:
    """The way back."""
    return 1 if channel.durations is None else 1 / np.reshape(time_shares(channel), (-1, 1, 1))
