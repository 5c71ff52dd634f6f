"""The paper's problems that lie above an instance. Any bound on one of them bounds the instance."""

from dataclasses import replace

import numpy as np
import scipy

from cvxsec.channels.nodes import unit_noise_gains
from cvxsec.channels.uncertainty import Ball, on_each_carrier
from cvxsec.model.objectives import PricedPower
from cvxsec.numerics.linalg import EPS, TINY, Array, adjoint, energy, root_of_identity_plus
from cvxsec.presolve.goal import Goal, Tangent
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.tangents import tangent_at
from cvxsec.rates.built_in import BuiltIn
from cvxsec.rates.formula import Dominance

# Gains that differ by this share are equal, to the rounding of the data.
_EQUAL_GAINS = 32 * EPS
# The eavesdropper is taken to hear every direction at least at this share of the receiver's amplitude.
_LEAK_FLOOR = 1e-7
# A ratio of received powers that neither rounding nor that floor explains.
_SURELY_MORE = 1.001


def _eavesdroppers(instance: Instance) -> list[list[int]]:
    """For each problem of eq. 4 that the model lies below, its eavesdropper's node or none."""
    dominance, eavesdroppers = (
        instance.dominance,
        range(instance.formula.count, instance.gains.shape[1] - instance.listeners),
    )
    if dominance is Dominance.UNKNOWN:
        return []
    return (
        [[]] if dominance is Dominance.BELOW_BROADCAST or not eavesdroppers else [[e] for e in eavesdroppers]
    )


def relaxations(instance: Instance) -> list[Instance]:
    """Those for which the proof is tight: in the best order, under the limits on the total alone, with no
    limit on the streams, and with a known signal if the constraints force power out.

    The objective must be a weighted sum, less any cost of power; `at_tangent` makes one of a goal.
    """
    if not (each := _eavesdroppers(instance)):
        return []
    feasible, batch = instance.feasible.on_total(), np.arange(instance.batch)[:, None]
    order = falling_order(instance)
    formula = BuiltIn().formula(order.shape[1], len(each[0]), not feasible.shrinkable)
    gains = (np.concatenate([instance.gains[batch, order], instance.gains[:, e]], axis=1) for e in each)
    goal = instance.goal
    if goal is not None and feasible is not instance.feasible:
        # The first limit has become tr(S) itself, which is charged the least that any direction costs.
        cheapest = np.linalg.eigvalsh(instance.feasible.power_matrix())[:, 0, 0]
        goal = replace(goal, full_power=goal.full_power * np.maximum(cheapest, 0))
    weights = instance.weights[batch, order]
    return [Instance(x, weights, formula, feasible, goal=goal, durations=instance.durations) for x in gains]


def tangent_to_relax(instance: Instance, factors: Array, shares: Array, rates: Array) -> Tangent:
    """A goal's tangent. Any multipliers give a valid bound, and for the least rate it is tighter once those
    that rise along the order are pooled: at the optimum over time sharing, they tie."""
    if instance.objective.traits.is_least and instance.formula.dominance is Dominance.EQUATION_4:
        shares, count = shares.copy(), instance.formula.count
        orders = [np.arange(count)] * instance.batch if instance.orders is None else instance.orders
        for own, weights, order in zip(shares, instance.weights, orders):
            counted = order[weights[order] > 0]
            pooled = scipy.optimize.isotonic_regression(
                own[counted] / weights[counted], weights=weights[counted], increasing=False
            )
            own[counted] = pooled.x * weights[counted]
    return tangent_at(instance, factors, shares, rates)


def at_tangent(instance: Instance, tangent: Tangent) -> tuple[Instance, Array]:
    """The instance with a goal's Lagrangian as its objective, and that objective's unit.

    It has no targets. A cost of power below 0 is left out, so the caller must add it to a bound.
    """
    unit = tangent.on_rates.max(axis=1)
    unit = np.where(unit > 0, unit, 1)
    goal = Goal(PricedPower(), np.maximum(tangent.power_cost, 0) / unit)
    weights = tangent.on_rates / unit[:, None]
    return replace(
        instance, weights=weights, goal=goal if instance.objective.traits.counts_power else None
    ), unit


def falling_order(instance: Instance) -> Array:
    """Which rate of the instance each receiver of a relaxation is: (B, rates)."""
    return np.argsort(-instance.weights, axis=1, kind="stable")


def no_secrecy(instance: Instance) -> Array:
    """Which receivers have H_k^H H_k <= G^H G for an eavesdropper, and so no positive rate: (B, rates)."""
    if not (each := _eavesdroppers(instance)):
        return np.zeros(instance.weights.shape, bool)
    if not each[0]:
        return energy(instance.gains[:, : instance.formula.count], instance.gains.ndim - 2) == 0
    gains, count = instance.gains_apart, instance.formula.count
    is_covered = np.zeros(instance.weights.shape, bool)
    for own in each:
        is_below = _is_below(gains[:, :count], gains[:, own])
        is_covered |= is_below.reshape(instance.batch, instance.carriers, -1).all(axis=1)
    return is_covered


def _is_below(receivers: Array, eavesdropper: Array) -> Array:
    """For (B, K, m, n) and (B, 1, m, n). Most receivers hear their own matched beams far better."""
    beams = adjoint(receivers)
    is_below = energy(receivers @ beams) <= _SURELY_MORE * energy(eavesdropper @ beams)
    if not is_below.any():
        return is_below
    floor = _LEAK_FLOOR * np.sqrt(np.maximum(energy(receivers[is_below]), TINY))[:, None, None]
    # The generalised singular values do not lose a weak receiver beside a strong eavesdropper.
    leak = np.linalg.inv(root_of_identity_plus(eavesdropper[np.nonzero(is_below)[0], 0] / floor))
    gains = np.linalg.svd(receivers[is_below] / floor @ leak, compute_uv=False)[:, 0]
    is_below[is_below.copy()] = gains <= 1 + _EQUAL_GAINS
    return is_below


def no_sure_secrecy(instance: Instance) -> Array:
    """`no_secrecy` at the centres; or a receiver's round ball holds 0, or it is in an eavesdropper's."""
    assert instance.uncertainty is not None
    count, is_covered = instance.formula.count, no_secrecy(replace(instance, uncertainty=None))
    if instance.formula.dominance is Dominance.UNKNOWN or instance.formula.rules or instance.self_noise:
        return is_covered
    for row, (channel, nodes) in enumerate(zip(instance.uncertainty.channels, instance.uncertainty.nodes)):
        centres = unit_noise_gains(channel)[instance.uncertainty.numbers]
        centres = centres if centres.ndim > 3 else centres[:, None]
        hears = energy(centres[:count], 1) > 0
        for place, (node, _) in nodes.items():
            if place >= len(centres) - instance.listeners:
                continue
            is_round = [isinstance(x, Ball) and x.correlation is None for x in on_each_carrier(node)]
            radii = np.array([x.radius if own else 0 for x, own in zip(on_each_carrier(node), is_round)])
            if place < count:
                is_covered[row, place] |= (np.sqrt(energy(centres[place])) <= radii).all()
                continue
            distances = np.sqrt(energy((centres[:count] - centres[place]) * hears[..., None]))
            is_covered[row] |= ((distances <= radii) & ~hears[..., node.shape[-2] :].any(axis=2)).all(axis=1)
    return is_covered
