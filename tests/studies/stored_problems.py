"""The problems of tests/files/version_6/faults.ckpt. Never change them."""

import cvxpy as cp
import numpy as np

import cvxsec as cs


def stored_problems():
    """Those whose rows are sound, and those that a fault of 37ee927 touched."""
    (channel,) = cs.rayleigh(4, [1, 1], seed=0)
    plain = cs.Problem(channel, power=10, precoding="linear", artificial_noise=True, objective=cs.MaxMin())
    splitting, g = cs.Problem(channel, [1, 0.5], 10, precoding="rate_splitting"), np.array([[1, 1j, 0, 2]])
    small, caps = np.diag([1, 1e-14, 1e-14, 1e-14]), np.array([[1, 2, 3, 0.2], [0.5, 0.1, 4, 1]])

    def time_share(nodes, _, x):
        a, b = cs.split(1, 2)
        return [b * cs.log(1 + a * nodes[0].power(x[0]))]

    def growing_error(x):
        return cs.Channel([[1 + x[0], 0.5]], cs.Ball(np.array([[0.2, 0.3]]), 3 * x[0] ** 2))

    sound = {
        "plain": plain,
        "cap": plain.subject_to(cs.Require(lambda s: s.power(s.signals[0]) <= 1)),
        "trace": plain.subject_to(cs.Require(lambda s: s.trace(g.conj().T @ g) <= 1)),
        "lambda": plain.subject_to(lambda Q: cp.real(cp.diag(sum(Q))) <= caps[0]),
        "norm": plain.subject_to(lambda Q: cp.abs(cp.diag(Q[0])) <= caps[0]),
        "ceiling": plain.subject_to(cs.CovarianceLimit(np.diag([1, 2, 3, 0]))),
        "served": plain.subject_to(cs.ServedBy({0: [0, 1]}, noise=[2])),
        "splitting": splitting,
        "sinr": plain.subject_to(cs.MinSINR(2)),
    }
    spoilt = {
        "floor": plain.subject_to(cs.Require(lambda s: s.power(s.signals[2]) >= 5)),
        "trace eigenvalue": plain.subject_to(cs.Require(lambda s: s.trace(small) <= 1e-14)),
        "lambda eigenvalue": plain.subject_to(lambda Q: cp.real(cp.trace(small @ sum(Q))) <= 1e-14),
        "no number": plain.subject_to(cs.Require(lambda s: s.trace(g.conj().T @ g) <= 1e-8 * s.power())),
        "stacked": plain.subject_to(lambda Q: cp.vstack([cp.real(cp.diag(q)) for q in Q[:2]]) <= caps),
        "split": cs.Problem(cs.Channel([[1.0]]), power=10, model=cs.Model(time_share)),
        "common": splitting.subject_to(cs.ServedBy({0: [0, 1], 1: [0, 1]})),
        "function": cs.Problem(cs.ParametricChannel(growing_error, [0.0], [(-1, 1)]), power=10),
    }
    return sound, spoilt
