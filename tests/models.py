"""The models beyond the paper, written out in plain NumPy."""

import numpy as np

MODELS = [("dpc", "joint"), ("linear", "joint"), ("linear", "others_as_noise"), ("linear", "others_known")]


def information(F, noise, wanted, interference):
    def log_det(S):
        return np.linalg.slogdet(np.eye(len(F)) + F @ S @ F.conj().T / noise)[1]

    return log_det(wanted + interference) - log_det(interference)


def textbook_rates(problem, design):
    channel, Q, order = problem.channel, design.covariances, list(design.order)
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


def assert_keeps_its_promises(solution):
    problem = solution.problem
    np.testing.assert_allclose(solution.rates, textbook_rates(problem, solution), rtol=1e-8, atol=1e-9)
    blocks = [*solution.covariances, solution.artificial_noise, solution.known_signal]
    assert problem.power is None or sum(
        np.trace(x).real for x in blocks if x is not None
    ) <= problem.power * (1 + 1e-7)
    assert problem.evaluate(solution).feasible
    powers = np.trace(solution.covariances, 0, 1, 2).real
    assert ((solution.rates > 0) | (powers <= 1e-12 * solution.power)).all()
    assert (solution.status == "optimal") == (solution.gap <= 1e-6 * solution.upper_bound < np.inf)
