"""Many carriers: against separate problems, against L-BFGS-B, and as their number grows."""

import numpy as np
from scipy.optimize import minimize

import cvxsec as cs
from benchmarks.measure import peak_megabytes, report, seconds
from benchmarks.references import OFDM, ofdm

WEIGHTS = [1, 0.5]


def problem_on(carriers: int, power: float = 10) -> cs.Problem:
    return cs.Problem(ofdm(carriers), WEIGHTS, power * carriers)


def quasi_newton(problem: cs.Problem) -> tuple[float, int]:
    """L-BFGS-B on the factors of all carriers at once, scaled to full power. Gives its value and steps."""
    (first, second), (listener,) = problem.channel.receivers, problem.channel.eavesdroppers
    # Eq. 4 for two receivers: a coefficient, a node, and the first column of the factors that it hears.
    lag = WEIGHTS[0] - WEIGHTS[1]
    terms = [
        (WEIGHTS[0], first, 0),
        (-WEIGHTS[0], listener, 0),
        (-WEIGHTS[0], first, 2),
        (WEIGHTS[1], second, 2),
        (lag, listener, 2),
    ]
    shape = (len(first), 4, 4)

    def loss(x):
        scale = np.sqrt(problem.power) / np.linalg.norm(x)
        factors, value, slope = scale * x.view(complex).reshape(shape), 0.0, np.zeros(shape, complex)
        for coefficient, node, column in terms:
            heard = node @ factors[..., column:]
            received = np.eye(2) + heard @ heard.conj().mT
            value += coefficient * np.linalg.slogdet(received)[1].sum()
            slope[..., column:] += 2 * coefficient * node.conj().mT @ np.linalg.solve(received, heard)
        slope = scale * slope.ravel().view(float)
        return -value, x * (slope @ x) / (x @ x) - slope

    start = np.random.default_rng(0).normal(size=2 * np.prod(shape))
    start *= np.sqrt(problem.power) / np.linalg.norm(start)
    found = minimize(loss, start, jac=True, method="L-BFGS-B")
    return -found.fun / len(first), found.nit


def main() -> None:
    solutions = [(problem_on(count, power).solve(), value) for count, power, value, _ in OFDM]
    report("reference values, worst error", max(abs(x.value - value) for x, value in solutions), "<=", 1e-5)
    report("those that are optimal", np.mean([x.status == "optimal" for x, _ in solutions]), ">=", 1)
    problem = problem_on(1024)
    apart = [cs.Problem(channel, WEIGHTS, 10) for channel in problem.channel.channels]
    ours, separate, theirs = (
        seconds(x) for x in (problem.solve, lambda: cs.solve_many(apart), lambda: quasi_newton(problem))
    )
    report(
        "1,024 carriers over solve_many on them",
        ours / separate,
        "<=",
        3,
        f"{ours:.2f} s against {separate:.2f} s",
    )
    value, steps = quasi_newton(problem)
    report(
        "L-BFGS-B over 1,024 carriers",
        theirs / ours,
        ">=",
        10,
        f"{theirs:.2f} s, {steps} steps, to {value:.6f}",
    )
    for count in 100, 400:
        few, many = problem_on(count), problem_on(10 * count)
        # Ten runs of the small one take as long, and so meet the same noise.
        ratio = 10 * seconds(many.solve, 5) / seconds(lambda few=few: [few.solve() for _ in range(10)], 5)
        report(f"{10 * count:,} carriers over {count}, time", ratio, "<=", 12)
    memory = peak_megabytes(many.solve)
    report(
        "4,000 carriers over 400, memory", memory / peak_megabytes(few.solve), "<=", 12, f"{memory:.0f} MB"
    )
    capped = problem_on(256).subject_to(cs.PerAntennaPower(2560 / 4))
    report(
        "256 carriers with caps: optimal",
        capped.solve().status == "optimal",
        ">=",
        1,
        f"{seconds(capped.solve):.2f} s",
    )
    linear = problem_on(64).replace(precoding="linear", artificial_noise=True)
    print(f"       64 carriers, linear with artificial noise: {seconds(linear.solve, 1):.2f} s")
