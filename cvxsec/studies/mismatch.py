"""Tells when a user's scheme answers another problem than the one that it was given."""

from typing import Any

import numpy as np

from cvxsec.model.channel import unit_noise_gains
from cvxsec.model.solution import Solution
from cvxsec.problem import Problem
from cvxsec.problem.own_limits import unmet
from cvxsec.problem.prepare import given_covariances
from cvxsec.studies.baselines import Design
from cvxsec.studies.schedules import Schedule

# Restating a channel, or recomputing a rate, moves it by less than this share.
_ROUNDING = 1e-9


def mismatch(result: Any, problem: Problem) -> str | None:
    """The first difference, in words that follow "a result"; None if there is none to be seen."""
    if np.shape(result.rates) != problem.weights.shape:
        return "for another number of receivers"
    terms = problem.weights * result.rates
    if abs(getattr(result, "weighted_sum_rate", terms.sum()) - terms.sum()) > _ROUNDING * np.abs(terms).sum():
        return "for other weights"
    for part in result.solutions if isinstance(result, Schedule) else [result]:
        if not isinstance(part, Solution | Design):
            continue
        ours, theirs = (unit_noise_gains(x.channel) for x in (problem, part.problem))
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=_ROUNDING, atol=0):
            return "for another channel"
        given = part if isinstance(part, Solution) else part.covariances
        if limit := unmet(problem, given_covariances(problem, given, "the result")):
            return f"that breaks {limit}"
    return None
