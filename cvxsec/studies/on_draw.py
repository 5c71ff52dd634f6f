"""Judges a design that was made for an estimate on the channel itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsec.channels.multicarrier import AnyChannel, without_eavesdroppers
from cvxsec.errors import InvalidInputError
from cvxsec.hardware.surface import SurfaceChannel
from cvxsec.numerics.linalg import Array
from cvxsec.problem import Problem
from cvxsec.problem.design import Design, cannot_cancel
from cvxsec.problem.solution import Rated, Solution
from cvxsec.problem.specification import fixed_at
from cvxsec.studies.schedules import Schedule

_CANNOT_CANCEL = (
    "with dirty-paper coding, which cancels interference only on the receivers' channels that it was made "
    "for, so that its rates on the draw are too high; use precoding='linear'"
)


@dataclass(frozen=True, eq=False)
class Judged(Rated):
    """A schedule on the draw."""

    rates: Array
    power: float


def on_draw(
    result: Any, problem: Problem, draw: AnyChannel, *, is_secret: bool
) -> tuple[Judged | Design, str | None]:
    """A result's rates on the draw, in the result's own model; and what is wrong with them, if anything."""
    shares, parts = (
        (result.shares, result.solutions) if isinstance(result, Schedule) else (np.ones(1), [result])
    )
    if not all(isinstance(part, Solution | Design) for part in parts):
        raise InvalidInputError(
            "evaluate_on_draw needs the covariances, so a scheme must return a Solution, a Design or a "
            f"Schedule, not a {type(result).__name__}."
        )
    channel = draw if is_secret else without_eavesdroppers(draw)
    judges = [(x.problem or problem).replace(channel=_as_seen_by(x, channel), constraints=()) for x in parts]
    designs = [judge.evaluate(part) for judge, part in zip(judges, parts)]
    judged = Judged(shares @ np.array([x.rates for x in designs]), float(shares @ [x.power for x in designs]))
    # A turn that serves one receiver has nothing to cancel.
    is_wrong = any(
        cannot_cancel(x, fixed_at(judge, x.internals.setting)) and sum(q.any() for q in x.covariances) > 1
        for x, judge in zip(parts, judges)
    )
    return judged if isinstance(result, Schedule) else designs[0], _CANNOT_CANCEL if is_wrong else None


def _as_seen_by(design: Solution | Design, draw: AnyChannel) -> AnyChannel:
    """A design without a setting was made for a surface's direct links alone."""
    is_direct = isinstance(draw, SurfaceChannel) and design.internals.setting.value is None
    return draw.direct if is_direct else draw  # type: ignore[union-attr]
