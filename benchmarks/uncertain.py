"""Balls and fading: their values, how much the guarantee gives away, and their cost."""

import warnings

import cvxpy as cp
import numpy as np
from scipy import integrate, optimize

import cvxsec as cs
from benchmarks.measure import peak_megabytes, report, seconds
from benchmarks.references import FADING, ball_problems, draw, fading_problem


def true_rate(solution: cs.Solution) -> float:
    """By integration, for one single-antenna receiver and one single-antenna Rayleigh eavesdropper."""
    (h,), (Q,), outage = (
        solution.problem.channel.receivers,
        solution.covariances,
        solution.problem.channel.eavesdropper.outage,
    )
    Z = 0 * Q if solution.artificial_noise is None else solution.artificial_noise

    def exceeds(leak: float) -> float:
        # The chance that g (Q - SINR Z) g^H > SINR. The matrix has one positive eigenvalue.
        *others, top = np.linalg.eigvalsh(Q - np.expm1(leak) * Z)
        return float(np.exp(-np.expm1(leak) / top) / np.prod(1 - np.array(others) / top)) if top > 0 else 0.0

    heard = np.log1p((h @ Q @ h.conj().T).real.item() / (1 + (h @ Z @ h.conj().T).real.item()))
    if outage is None:
        return heard - integrate.quad(exceeds, 0, 12, limit=200)[0]
    return heard - optimize.brentq(lambda leak: exceeds(leak) - outage, 0, 12)


def reference_values() -> None:
    errors = [abs(p.solve().value / x - 1) for physical in (False, True) for p, x in ball_problems(physical)]
    report("balls, worst relative error", max(errors), "<=", 1e-4)
    for power, outage, noise, value in FADING:
        solution = fading_problem(power, outage, noise).solve()
        truth, name = true_rate(solution), f"fading at P = {power}, outage {outage}, noise {noise}"
        most = 0.01 if outage is None else 1e-4
        report(f"{name}: shortfall of the true rate", 1 - truth / value, "<=", most)
        if outage is None:
            report(
                "    standard errors from it", abs(solution.value - truth) / solution.rate_errors[0], "<=", 4
            )
        else:
            report("    nats from it", abs(solution.value - truth), "<=", 1e-8)


def worst_found(solution: cs.Solution, starts: int = 3) -> np.ndarray:
    """Each rate of a linear design with joint leakage, at the worst channels that SLSQP finds."""
    rng, channel, Q = np.random.default_rng(0), solution.problem.channel, solution.covariances
    Z = 0 * Q[0] if solution.artificial_noise is None else solution.artificial_noise

    def extreme(node, wanted, noise, side):
        def information(x):
            F = getattr(node, "estimate", node) + getattr(node, "radius", 0) * x.view(complex).reshape(
                node.shape
            )
            low, high = (
                np.linalg.slogdet(np.eye(len(F)) + F @ S @ F.conj().T)[1] for S in (noise, noise + wanted)
            )
            return -side * (high - low)

        inside = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}
        points = (rng.normal(size=2 * np.prod(node.shape)) for _ in range(starts))
        found = (
            optimize.minimize(information, x / np.linalg.norm(x), constraints=inside, tol=1e-10).x
            for x in points
        )
        return -side * min(information(x / max(np.linalg.norm(x), 1)) for x in found)

    rates, order = [], list(solution.order)
    for k, receiver in enumerate(channel.receivers):
        others, later = (sum((Q[j] for j in some if j != k), Z) for some in (order, order[order.index(k) :]))
        leak = max((extreme(node, Q[k], later, 1) for node in channel.eavesdroppers), default=0)
        rates.append(extreme(receiver, Q[k], others, -1) - leak)
    return np.array(rates)


def in_balls(channel: cs.Channel, radius: float) -> cs.Channel:
    receivers, listeners = (
        [cs.Ball(x, radius) for x in nodes] for nodes in (channel.receivers, channel.eavesdroppers)
    )
    return cs.Channel(receivers, eavesdroppers=listeners)


def tightness() -> None:
    shares = []
    for seed, (antennas, receivers) in enumerate([(4, [2]), (6, [2, 2]), (6, [3]), (8, [2, 2])] * 2):
        channel = in_balls(draw(seed, antennas, receivers, [2]), 0.1)
        problem = cs.Problem(
            channel, power=10 if seed < 4 else 100, precoding="linear", artificial_noise=seed % 2 == 1
        )
        solution = problem.solve()
        assert max(x.shape[1] for x in solution.precoders) > 1
        shares.append(solution.sum_rate / worst_found(solution).sum())
    report(
        "several streams: guarantee over the worst found",
        min(shares),
        ">=",
        0.7,
        f"mean {np.mean(shares):.3f}",
    )


def line_search(problem: cs.Problem) -> float:
    """The usual way (Li and Ma, 2013): golden sections of the leak, each a semidefinite program."""
    (h,), size = problem.channel.receivers, problem.channel.n_transmit

    def loss(leak):
        beam, noise, scale = (
            cp.Variable((size, size), hermitian=True),
            cp.Variable((size, size), hermitian=True),
            cp.Variable(nonneg=True),
        )
        limits = [beam >> 0, noise >> 0 if problem.artificial_noise else noise == 0]
        limits += [
            cp.real(cp.trace(beam + noise)) <= problem.power * scale,
            scale + cp.real(h @ noise @ h.conj().T) == 1,
        ]
        for ball in problem.channel.eavesdroppers:
            stacked, s, rows = (
                np.vstack([ball.estimate, np.eye(size)]),
                cp.Variable(nonneg=True),
                ball.shape[0],
            )
            diagonal = cp.hstack(
                [np.ones(rows) * (np.expm1(leak) * scale - s * ball.radius**2), np.ones(size) * s]
            )
            limits.append(
                stacked @ (np.expm1(leak) * noise - beam) @ stacked.conj().T + cp.diag(diagonal) >> 0
            )
        program = cp.Problem(cp.Maximize(cp.real(h @ beam @ h.conj().T)), limits)
        return leak - np.log1p(program.solve(solver="CLARABEL"))

    ratio, low, high = (np.sqrt(5) - 1) / 2, 0.0, np.log1p(problem.power * np.linalg.norm(h) ** 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        inner = [(x, loss(x)) for x in (high - ratio * high, ratio * high)]
        # An error of 1e-3 in the leak costs about 1e-5 in the rate.
        while high - low > 1e-3:
            if inner[0][1] < inner[1][1]:
                high = inner[1][0]
                inner = [(x := high - ratio * (high - low), loss(x)), inner[0]]
            else:
                low = inner[0][0]
                inner = [inner[1], (x := low + ratio * (high - low), loss(x))]
    return -min(value for _, value in inner)


def speed() -> None:
    for antennas, noise in (4, False), (4, True), (8, False), (8, True):
        exact = draw(1, antennas, [1], [1, 2, 2])
        channel = cs.Channel(exact.receivers, eavesdroppers=in_balls(exact, 0.2).eavesdroppers)
        problem, theirs = cs.Problem(channel, power=10, artificial_noise=noise), []
        ours, usual = seconds(problem.solve), seconds(lambda p=problem, x=theirs: x.append(line_search(p)), 1)
        detail = f"{ours:.3f} s against {usual:.2f} s"
        detail += f"; the values differ by {problem.solve().value - theirs[0]:.0e}"
        report(
            f"three balls, {antennas} antennas, noise {noise}: times faster", usual / ours, ">=", 100, detail
        )
    exact = draw(1, 16, [1] * 4, [1])
    problem = cs.Problem(exact, np.linspace(1, 0.5, 4), 10, precoding="linear")
    channels = {
        "every node a ball": in_balls(exact, 0.1),
        "a fading eavesdropper": cs.Channel(exact.receivers, cs.Fading(np.zeros((1, 16)))),
        "one at an outage of 0.05": cs.Channel(exact.receivers, cs.Fading(np.zeros((1, 16)), outage=0.05)),
    }
    for noise in False, True:
        plain = seconds(problem.replace(artificial_noise=noise).solve)
        for name, channel in channels.items():
            own = seconds(problem.replace(channel=channel, artificial_noise=noise).solve, 1)
            report(f"(4, 16, 1), noise {noise}, {name}, over exact", own / plain, "<=", 100, f"{own:.1f} s")
    samples = np.array([x.eavesdropper for x in cs.rayleigh(16, [1], 1, draws=4000)])
    few, many = (
        problem.replace(channel=cs.Channel(exact.receivers, cs.Fading.from_draws(samples[:n])))
        for n in (400, 4000)
    )
    report("4,000 draws over 400, time", seconds(many.solve, 1) / seconds(few.solve, 1), "<=", 12)
    report("4,000 draws over 400, memory", peak_megabytes(many.solve) / peak_megabytes(few.solve), "<=", 12)


def main() -> None:
    speed()
    reference_values()
    tightness()
