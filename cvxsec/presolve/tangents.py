"""An instance's goal: its Lagrangian at a point, and the question of reaching its targets."""

from dataclasses import replace

import numpy as np

from cvxsec.model.objectives import MaxMin
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.goal import Goal, Tangent
from cvxsec.presolve.instance import Instance

# Keeps a logarithm's slope finite, and its square too.
_LEAST_LEVEL = 1e-60
# A rate that must be positive is first sought at this share of the highest target.
_LITTLE = 1e-3


def tangent_at(instance: Instance, factors: Array, shares: Array, rates: Array | None = None) -> Tangent:
    """For a goal. The `rates` at the factors may be known."""
    assert instance.goal is not None
    formula, objective, power = instance.formula, instance.objective, instance.power(factors)
    count, levels = (
        len(formula.owners),
        objective.levels(instance.weights, instance.rates(factors) if rates is None else rates),
    )
    if objective.traits.needs_positive_rates:
        levels = np.maximum(levels, _LEAST_LEVEL)
    taylor = objective.expand(instance.weights, levels, power)
    slopes = taylor.slopes if objective.traits.is_least else taylor.slopes[:, formula.owners]
    on_pieces, on_targets = slopes * shares[:, :count] * instance.spans, np.zeros_like(instance.weights)
    level = np.vecdot(taylor.slopes, levels) - taylor.power_cost * power
    if instance.targets is not None:
        on_pieces, on_targets = on_pieces + shares[:, count:], formula.by_rate(shares[:, count:])
        level = level + np.vecdot(on_targets, np.maximum(instance.targets, 0))
    cost, score = (
        taylor.power_cost * instance.goal.full_power,
        objective.score(instance.weights, levels, power),
    )
    return Tangent(on_pieces, formula.by_rate(on_pieces), on_targets, cost, level, score, power)


def reach_question(instance: Instance, *, to_refute: bool = False) -> Instance:
    """The question whether the needed rates can be had: the greatest share of all their targets at once.

    Beside targets, a rate that need only be positive is asked for a little. So only a question that is
    made `to_refute` can prove anything.
    """
    assert instance.goal is not None
    needs, enough, zeros = 1.0 * (instance.weights > 0), np.zeros(instance.batch), None
    if instance.targets is not None:
        if instance.has_positive_targets:
            enough = instance.targets.max(axis=1)
            little = (
                _LITTLE
                * enough[:, None]
                * needs
                * (instance.objective.traits.needs_positive_rates and not to_refute)
            )
            needs = np.where(instance.targets > 0, instance.targets, little)
        zeros = np.where(instance.targets == 0, 0, -np.inf) if (instance.targets == 0).any() else None
    goal = Goal(MaxMin(), instance.goal.full_power, zeros, enough)
    return replace(
        instance, weights=needs / needs.max(axis=1, keepdims=True), goal=goal, is_semidefinite=False
    )
