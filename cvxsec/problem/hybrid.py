"""A hybrid array's first setting and its bound, which both come from the fully digital design."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cvxsec.algebra.rules import typical_phases
from cvxsec.hardware.hybrid import Hybrid, share_outside
from cvxsec.numerics.linalg import RANK_TOLERANCE, Array
from cvxsec.problem.batches import Attempt
from cvxsec.problem.choice import check_fit
from cvxsec.problem.design import Start
from cvxsec.problem.judging import judged
from cvxsec.problem.runner import Outcome, Runner
from cvxsec.problem.solution import Solution
from cvxsec.problem.specification import digital

# Shifters that leave out no more than this share of a design's power make that very design.
_EXACT = 1e-24
# Two shifters add up to at most this share of their reach, which keeps their chains apart.
_REACH = 0.9
# What keeps a start's phases off a grid, where they would be held, and off a real channel's saddle.
_OFFSET = 1e-3


def run_with_hybrids(runner: Runner, attempts: Sequence[Attempt]) -> list[Outcome]:
    """`Runner.run`, for problems with phase shifters too."""
    if not (places := [i for i, x in enumerate(attempts) if x.problem.hybrid is not None]):
        return runner.run(attempts)
    check_fit(attempts[places[0]].problem, runner.options)
    # More starts must not move the first setting, or they could lose.
    given = attempts[places[0]].options
    options = given if given.starts in (None, 1) else replace(given, starts=None)
    found = runner.run(
        [x._replace(problem=digital(x.problem), options=options) if x.problem.hybrid else x for x in attempts]
    )
    unshifted = {i: x for i in places if isinstance(x := found[i], Solution)}
    following = {i: _after_digital(attempts[i], x) for i, x in unshifted.items()}
    pending = {i: x for i, x in following.items() if isinstance(x, Attempt)}
    for i, outcome in (following | dict(zip(pending, runner.run(list(pending.values()))))).items():
        is_new = i in pending and isinstance(outcome, Solution)
        own: Any = outcome
        found[i] = (
            judged(own, [unshifted[i].bound], own.internals.stop, runner.options.tol) if is_new else own
        )
    return found


def _after_digital(attempt: Attempt, unshifted: Solution) -> Solution | Attempt:
    hybrid, factors = attempt.problem.hybrid, unshifted.internals.factors
    assert hybrid is not None
    phases = fitted_phases(hybrid, np.moveaxis(factors, -2, 0).reshape(factors.shape[-2], -1))
    if share_outside(analog := hybrid.nearest(phases), factors) <= _EXACT:
        internals = unshifted.internals._replace(setting=unshifted.internals.setting._replace(analog=analog))
        return replace(unshifted, problem=attempt.problem, internals=internals)
    if attempt.start.setting.analog is not None:
        return attempt
    analog = np.exp(1j * (phases + _OFFSET * typical_phases(phases.size).reshape(phases.shape)))
    order = unshifted.order if attempt.problem.model is None else None
    return attempt._replace(start=Start(factors, order, unshifted.internals.setting._replace(analog=analog)))


def fitted_phases(hybrid: Hybrid, beams: Array) -> Array:
    """Phases (n_t, chains) whose span comes near that of some columns.

    Any column is the sum of two with entries of one modulus. So spare chains go in pairs to the strongest
    directions, and twice as many as the rank make them all (Sohrabi and Yu, 2016).
    """
    antennas, chains = len(beams), hybrid.chains
    phases = 2 * np.pi * np.outer(np.arange(antennas), np.arange(chains)) / antennas
    if chains == antennas or not beams.any():
        return phases
    if hybrid.connected == "partial":
        for chain, run in enumerate(hybrid.wiring(antennas).T):
            phases[run, chain] = np.angle(np.linalg.svd(beams[run], full_matrices=False)[0][:, 0])
        return phases
    vectors, values, _ = np.linalg.svd(beams, full_matrices=False)
    vectors = vectors[:, values > RANK_TOLERANCE * values[0]][:, :chains]
    count = vectors.shape[1]
    paired = np.abs(vectors[:, : min(count, chains - count)])
    halves, pairs = np.arccos(_REACH * paired / paired.max(axis=0, initial=0)), paired.shape[1]
    phases[:, :count] = np.angle(vectors)
    phases[:, count : count + pairs] = phases[:, :pairs] - halves
    phases[:, :pairs] += halves
    return phases
