"""One attempt of the direct method: from a start to a checked, feasible point."""

import numpy as np

from cvxsec.methods.direct.merit import AugmentedLagrangian, Merit, Sphere
from cvxsec.methods.direct.newton import Climb, climb
from cvxsec.methods.direct.starts import leakage_start, missing_streams, stream_count, warm_start
from cvxsec.methods.feasibility import restore
from cvxsec.methods.run import Result, Run
from cvxsec.model.feasible_set import Point
from cvxsec.model.instance import Instance
from cvxsec.model.linalg import Array, energy

# Newton's method is quick from a cold start up to this SNR. Above it, the power is raised in stages.
_COLD_SNR = 10**2.6
_STAGE_RATIO = 10**1.2
_FINAL_ACCURACY, _STAGE_ACCURACY = 1e-11, 1e-5
# A gradient may exceed its price by this share at a point that counts as stationary.
DOMINANCE = 1e-8


def from_cold(instance: Instance, run: Run, ids: Array, factors: Array | None = None) -> Result:
    """Climb from the given factors, or from leakage-aware beams, raising the power in stages."""
    snr = energy(instance.gains).max(axis=1) / instance.dimension
    stages = np.ceil(np.log(np.maximum(snr / _COLD_SNR, 1)) / np.log(_STAGE_RATIO)).astype(int)
    if factors is None and instance.feasible.plain and stages.any():
        stages[_nulls_are_cheap(instance)] = 0
    first = _quieter(instance, stages) if stages.any() else instance
    factors = leakage_start(first) if factors is None else factors
    start = Point(factors, np.zeros((instance.batch, instance.feasible.aux_size)))
    if instance.feasible.plain and not stages.any():
        return _finish(instance, climb(instance, start, Sphere(), run, ids, accuracy=_FINAL_ACCURACY))
    multipliers, level = _guess_prices(first, factors)
    state = Climb(start, multipliers, np.zeros(instance.batch, bool))
    for stage in range(stages.max(), -1, -1):
        rows = np.flatnonzero(stages >= stage)
        part, point = _quieter(instance.take(rows), np.full(len(rows), stage)), state.point.take(rows)
        # Streams that were not worth their power at the last stage may be now.
        nudge = np.where(stages[rows] > stage, 1e-2 / np.sqrt(snr[rows] / _STAGE_RATIO**stage + 1), 0)
        point = Point(warm_start(point.factors, factors.shape[3], nudge[:, None, None, None]), point.aux)
        merit = _merit(part, state.multipliers[rows], level[rows], 8.0, final=stage == 0)
        found = climb(
            part, point, merit, run, ids[rows], accuracy=_STAGE_ACCURACY if stage else _FINAL_ACCURACY
        )
        state.point.factors[rows], state.point.aux[rows] = found.point
        state.multipliers[rows], state.converged[rows] = found.multipliers, found.converged
        level[rows] = _price_level(part, found.point.factors, found.multipliers)
    return _finish(instance, state)


def from_warm(instance: Instance, run: Run, ids: Array, start: Point, limit: int = 200) -> Result:
    """Climb from a point that is thought to be near the optimum."""
    snr = energy(instance.gains).max(axis=1)
    nudge = 1e-4 / np.sqrt(1 + snr)[:, None, None, None]
    factors = warm_start(start.factors, stream_count(instance), nudge)
    multipliers, level = _guess_prices(instance, factors)
    merit = _merit(instance, multipliers, level, 30.0, final=True)
    point = Point(factors, start.aux)
    return _finish(
        instance, climb(instance, point, merit, run, ids, accuracy=_FINAL_ACCURACY, damping=0.01, limit=limit)
    )


def revive(instance: Instance, run: Run, ids: Array, known: Result) -> Result:
    """Add the streams that a point lacks, and climb as far as rounding allows."""
    factors = known.point.factors
    _, beams = missing_streams(instance, factors, known.multipliers)
    factors = np.concatenate([factors, beams], axis=3)
    beams, amplitudes, _ = np.linalg.svd(factors, full_matrices=False)
    factors = (beams * amplitudes[:, :, None, :])[..., : max((amplitudes > 1e-9).sum(axis=2).max(), 1)]
    merit = _merit(
        instance, known.multipliers, _price_level(instance, factors, known.multipliers), 300.0, final=True
    )
    found = climb(instance, Point(factors, known.point.aux), merit, run, ids, accuracy=1e-18, damping=1e-4)
    return _finish(instance, found)


def check_stationary(instance: Instance, result: Result) -> Array:
    """Newton's method has converged in the factors, and no stream is missing."""
    excess, _ = missing_streams(instance, result.point.factors, result.multipliers)
    prices_valid = result.multipliers[:, 0] >= -1e-9 * np.abs(result.value)
    return result.stationary & (excess <= DOMINANCE) & prices_valid


def _finish(instance: Instance, found: Climb) -> Result:
    point, feasible, _ = restore(instance, found.point)
    value = np.where(feasible, instance.value(point.factors), -np.inf)
    return Result(
        point, found.multipliers, value, found.converged & feasible, np.full(instance.batch, np.inf)
    )


def _nulls_are_cheap(instance: Instance) -> Array:
    """Whether all listening antennas are well apart. Then the first beams are good at any SNR."""
    rows = instance.gains.reshape(instance.batch, -1, instance.dimension)
    values = np.linalg.svd(rows, compute_uv=False)
    return (values > 0.1 * values[:, :1]).sum(axis=1) == rows.any(axis=2).sum(axis=1)


def _quieter(instance: Instance, stages: Array) -> Instance:
    gains = instance.gains * (_STAGE_RATIO ** (-stages / 2))[:, None, None, None]
    return Instance(gains, instance.weights, instance.feasible)


def _merit(instance: Instance, multipliers: Array, level: Array, stiffness: float, *, final: bool) -> Merit:
    if instance.feasible.plain:
        return Sphere()
    return AugmentedLagrangian(instance.feasible, multipliers, level, stiffness, 1e-11 if final else 1e-2)


def _price_level(instance: Instance, factors: Array, multipliers: Array) -> Array:
    """What the objective gains or loses per unit of power, near a point."""
    terms = instance.terms
    at = terms.expand(factors)
    slope = np.sqrt(energy(terms.pull_back(at, at.heard), 3))
    gross = np.vecdot(np.abs(terms.coefficients), energy(at.heard))
    spent = np.abs(multipliers[:, : instance.feasible.limits.size]).sum(axis=1)
    return np.maximum(np.minimum(slope, gross), spent) + 1e-7 * gross + 1e-100


def _guess_prices(instance: Instance, factors: Array) -> tuple[Array, Array]:
    """Multipliers that share the price level among the upper limits, and that level."""
    limits = instance.feasible.limits
    multipliers = np.zeros((instance.batch, instance.feasible.size))
    level = _price_level(instance, factors / np.sqrt(energy(factors, 3))[:, None, None, None], multipliers)
    multipliers[:, : limits.size] = 0.5 * level[:, None] * (limits.bounds > 0) / limits.size
    return multipliers, level
