"""The fixed linear designs that papers compare with.

A receiver gets as many streams as its antennas, the problem's `streams` and the room allow. Each stream
has the same power, the largest that is feasible, and P is their total. A design is evaluated with linear
precoding, under the problem's channel and leakage. H is the receivers' stacked channel, at unit noise.
On several carriers, each has its own beams, and P is its share of the total. A surface is taken at
the setting that `random_phases` draws with the same `seed`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from cvxsec import checks
from cvxsec.channels.durations import lengths
from cvxsec.errors import InfeasibleError, InvalidInputError
from cvxsec.model.constraints import ServedBy
from cvxsec.numerics.linalg import Array, energy, outer
from cvxsec.problem import Problem
from cvxsec.problem.check import missed_floor
from cvxsec.problem.design import Design, evaluate
from cvxsec.studies import precoders
from cvxsec.studies.common import built_in_only
from cvxsec.studies.drawn_setting import at_drawn_setting
from cvxsec.studies.fixed_designs import checked_design, largest_level
from cvxsec.studies.precoders import BeamInputs

# Beams that depend on P, which depends on them, have settled when it moves by this share; or after so many.
_SETTLED, _MOST_ROUNDS = 1e-10, 100
# The rate need not be concave in the noise's share, so the search starts from the best of this many.
_SHARES_TRIED, _SHARE_ACCURACY = 21, 1e-7
# The loss of a share that is not feasible. The search must still be able to multiply such numbers.
_WORST = np.finfo(float).max ** 0.25
_Beams = Callable[[BeamInputs, float], list[Array]]


def mrt(problem: Problem, *, seed: int = 0) -> Design:
    """Maximum ratio transmission: each receiver's strongest right singular vectors."""
    return _with_equal_powers("mrt", problem, seed, lambda setting, _: precoders.matched(setting))


def linear_zf(problem: Problem, *, null_eavesdroppers: bool = False, seed: int = 0) -> Design:
    """Block diagonalisation: each receiver's strongest directions inside the null space of the others.

    With `null_eavesdroppers`, those are nulled too. It is an error if a receiver is left no room. Unlike
    `zero_forcing`, nothing is optimised and no dirty-paper coding is used.
    """
    nulls = checks.flag(null_eavesdroppers, "null_eavesdroppers")
    return _with_equal_powers(
        "linear_zf", problem, seed, lambda setting, _: precoders.block_diagonal(setting, nulls)
    )


def rzf(problem: Problem, *, seed: int = 0) -> Design:
    """Regularised zero forcing: the columns of H^H (H H^H + rows(H) / P I)^-1, each of unit length."""
    return _with_equal_powers("rzf", problem, seed, precoders.regularised)


def slnr(problem: Problem, *, seed: int = 0) -> Design:
    """The beams with the most signal over noise, rows(H) / P, plus leakage to all other nodes."""
    return _with_equal_powers("slnr", problem, seed, precoders.least_leakage)


def null_space_noise(problem: Problem, share: float | None = None, *, seed: int = 0) -> Design:
    """`linear_zf`, with a share of the power as white artificial noise in the null space of H.

    Args:
        problem: it need not have `artificial_noise`.
        share: from 0 to 1. By default it is the one with the best value of the problem's objective.
        seed: of a surface's setting.
    """
    return at_drawn_setting("null_space_noise", partial(_with_null_space_noise, share), problem, seed)


def _with_null_space_noise(share: float | None, problem: Problem) -> Design:
    linear = _as_linear("null_space_noise", problem, artificial_noise=True)
    if share is not None and checks.scalar(share, "share") > 1:
        raise InvalidInputError(f"share must be from 0 to 1, not {share!r}.")
    settings, count = BeamInputs.each_of(linear), problem.channel.n_receivers
    rooms = [setting.room(count, *setting.receivers) for setting in settings]
    beams = [[*precoders.block_diagonal(setting, False), room] for setting, room in zip(settings, rooms)]
    if not any(room.size for room in rooms):
        raise InvalidInputError(
            f"null_space_noise has no room for the noise: the receivers' {settings[0].rows} antennas "
            "hear every direction that is open to it. It needs more transmit antennas."
        )
    shapes, is_noise = _as_factors(linear, beams), np.arange(linear.form.transmitter.signals) == count
    streams, directions = (
        max(sum(x.shape[1] for own in beams for x in own[:-1]), 1),
        sum(x.shape[1] for x in rooms),
    )

    def factors_at(part: float) -> Array:
        powers = np.where(is_noise, part / directions, (1 - part) / streams)
        return _at_largest_level("null_space_noise", linear, (shapes.T * np.sqrt(powers)).T)

    def loss(part: float) -> float:
        try:
            factors = factors_at(part)
        except InfeasibleError:
            return _WORST
        design = evaluate(linear, outer(factors), None, factors, is_checked=False)
        return (
            min(-linear.form.objective.sense * design.value, _WORST)
            if missed_floor(linear.form, design.rates) is None
            else _WORST
        )

    factors = factors_at(_best_share(loss) if share is None else float(share))
    return checked_design("null_space_noise", linear, outer(factors), factors)


def _best_share(loss: Callable[[float], float]) -> float:
    grid = np.linspace(0, 1, _SHARES_TRIED)
    losses = [loss(part) for part in grid]
    best = int(np.argmin(losses))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(loss, bounds=bounds, options={"xatol": _SHARE_ACCURACY})
    return float(found.x if found.fun < losses[best] else grid[best])


def _as_linear(name: str, problem: Problem, **changes: bool) -> Problem:
    built_in_only(name, problem)
    is_so = problem.precoding == "linear" and all(getattr(problem, key) == x for key, x in changes.items())
    if is_so:
        return problem
    # These schemes have no common signal to place.
    served = [x for x in problem.constraints if not isinstance(x, ServedBy) or x.antennas or x.noise]
    kept = [ServedBy(x.antennas, x.noise) if isinstance(x, ServedBy) else x for x in served]
    return problem.replace(precoding="linear", constraints=kept, **changes)


def _with_equal_powers(name: str, problem: Problem, seed: int, beams_for: _Beams) -> Design:
    return at_drawn_setting(name, partial(_at_settled_power, name, beams_for), problem, seed)


def _at_settled_power(name: str, beams_for: _Beams, problem: Problem) -> Design:
    linear = _as_linear(name, problem)
    settings = BeamInputs.each_of(linear)
    # Without a total limit, the first guess is the power at which the receivers hear about 0 dB.
    power = problem.power or len(settings) / (float(energy(np.vstack(settings[0].receivers))) or 1.0)
    for _ in range(_MOST_ROUNDS):
        beams = [beams_for(setting, power / len(settings)) for setting in settings]
        factors = _at_largest_level(name, linear, _as_factors(linear, beams))
        guess, power = power, float(energy(factors, factors.ndim))
        if power == 0 or abs(power - guess) <= _SETTLED * power:
            break
    return checked_design(name, linear, outer(factors), factors)


def _as_factors(problem: Problem, beams: list[list[Array]]) -> Array:
    """From each carrier's beams: factors with zeros for the signals and the streams that are not given."""
    signals, matrices = problem.form.transmitter.signals, [x for own in beams for x in own]
    shape = (problem.channel.n_transmit, max(1, *(x.shape[1] for x in matrices)))
    factors = np.zeros((signals, len(beams), *shape), np.result_type(*{x.dtype for x in matrices}))
    for carrier, own in enumerate(beams):
        for k, matrix in enumerate(own):
            factors[k, carrier, :, : matrix.shape[1]] = matrix
    return np.asarray(
        factors.reshape(signals, *problem.form.carriers, *shape) * np.sqrt(lengths(problem.channel))
    )


def _at_largest_level(name: str, problem: Problem, factors: Array) -> Array:
    return np.sqrt(largest_level(name, problem, outer(factors))) * factors
