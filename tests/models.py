"""The models beyond the paper, written out in plain NumPy."""

import numpy as np
import pytest

import cvxsec as cs

MODELS = [("dpc", "joint"), ("linear", "joint"), ("linear", "others_as_noise"), ("linear", "others_known")]


def information(F, noise, wanted, interference):
    """The mean over any carriers."""

    def log_det(S):
        return np.linalg.slogdet(np.eye(F.shape[-2]) + F @ S @ F.conj().mT / noise)[1].mean()

    return log_det(wanted + interference) - log_det(interference)


def textbook_channel(surface, phases):
    def nodes(name):
        links = zip(getattr(surface.direct, name), getattr(surface, name))
        return [own + reflected @ np.diag(np.exp(1j * phases)) @ surface.incident for own, reflected in links]

    return cs.Channel(
        nodes("receivers"),
        None,
        surface.noise,
        surface.eavesdropper_noise,
        eavesdroppers=nodes("eavesdroppers"),
    )


def confidential(receivers, eavesdroppers, x):
    a, b = receivers
    return [a.information(x[0]) - b.information(x[0]), b.information(x[1], x[0]) - a.information(x[1], x[0])]


def textbook_rates(problem, design):
    channel, Q, order = problem.channel, design.covariances, list(design.order)
    if isinstance(channel, cs.SurfaceChannel):
        channel = textbook_channel(channel, design.phases)
    Z = 0 * Q[0] if design.artificial_noise is None else design.artificial_noise
    noises = np.broadcast_to(channel.noise, len(Q))
    own = 1 if channel.eavesdropper_noise is None else channel.eavesdropper_noise
    listeners = list(zip(channel.eavesdroppers, np.broadcast_to(own, len(channel.eavesdroppers))))
    rates = []
    for k, H in enumerate(channel.receivers):
        later = sum((Q[j] for j in order[order.index(k) + 1 :]), Z)
        others = sum((Q[j] for j in order if j != k), Z)
        cover = {"joint": later, "others_as_noise": others, "others_known": Z}[problem.leakage]
        leak = max((information(G, noise, Q[k], cover) for G, noise in listeners), default=0)
        rates.append(information(H, noises[k], Q[k], later if problem.precoding == "dpc" else others) - leak)
    return np.array(rates)


def textbook_value(problem, rates, power):
    weights, objective = problem.weights, problem.objective
    if isinstance(objective, cs.MaxMin):
        return min(rate / weight for rate, weight in zip(rates, weights) if weight)
    if isinstance(objective, cs.ProportionalFair):
        return sum(weight * np.log(rate) for rate, weight in zip(rates, weights) if weight)
    if isinstance(objective, cs.EnergyEfficiency):
        return weights @ rates / (power / objective.efficiency + objective.circuit_power)
    return weights @ rates if objective is None else power


def assert_keeps_its_promises(solution):
    problem, rates = solution.problem, textbook_rates(solution.problem, solution)
    np.testing.assert_allclose(solution.rates, rates, rtol=1e-8, atol=1e-9)
    blocks = [*solution.covariances, solution.artificial_noise, solution.known_signal]
    powers = np.array([np.trace(x, 0, -2, -1).real.sum() for x in blocks if x is not None])
    assert problem.power is None or powers.sum() <= problem.power * (1 + 1e-7)
    assert problem.evaluate(solution).feasible
    assert ((solution.rates > 0) | (powers[: len(rates)] <= 1e-12 * solution.power)).all()
    for constraint in problem.constraints:
        if isinstance(constraint, cs.MinRates):
            assert (rates >= constraint.targets * (1 - 1e-7) - 1e-9).all()
    assert solution.value == pytest.approx(textbook_value(problem, solution.rates, powers.sum()), 1e-9, 1e-13)
    scale = problem.weights.sum() if problem.objective == cs.ProportionalFair() else abs(solution.bound)
    assert solution.gap >= 0
    assert (solution.status == "optimal") == (solution.gap <= 1e-6 * scale < np.inf and solution.gap < np.inf)
