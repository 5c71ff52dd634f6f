"""The numbers that the paper prints, beside ours."""

import numpy as np
import pandas as pd

from cvxsec.examples import example1, example2, example3
from cvxsec.problem import Problem, solve_many


def printed_values() -> pd.DataFrame:
    """A row for each printed number: `quantity`, `paper`, `cvxsec`, `difference`, `note`. Rates in nats."""
    forward, backward = (
        Problem(example1(), [0.5, 0.5], 1, order=order).solve("direct") for order in ([0, 1], [1, 0])
    )
    broadcast = Problem(example2(0), power=1).solve("direct")
    equal = Problem(example3(), [1 / 3] * 3, 1).solve("direct")
    rows = [
        ("Example 1, order 0, 1: rate 0", 0.8334, forward.rates[0], ""),
        ("Example 1, order 0, 1: rate 1", 0.7643, forward.rates[1], ""),
        ("Example 1, order 0, 1: sum rate", 1.5977, forward.sum_rate, ""),
        ("Example 1, order 1, 0: rate 0", 0.5324, backward.rates[0], ""),
        ("Example 1, order 1, 0: rate 1", 1.065, backward.rates[1], ""),
        ("Example 1, order 1, 0: sum rate", 1.5977, backward.sum_rate, ""),
        ("Example 2, delta 0: sum rate", 2.2615, broadcast.sum_rate, ""),
        (
            "Example 2: weight 0 below which receiver 0 is silent",
            0.11,
            silence_threshold(0),
            "printed from a grid",
        ),
        (
            "Example 2: weight 0 above which receiver 1 is silent",
            0.86,
            1 - silence_threshold(1),
            "printed from a grid",
        ),
        (
            "Example 3, weights 1/3: weighted sum rate",
            0.77,
            equal.weighted_sum_rate,
            f"printed as the sum rate, which is {equal.sum_rate:.3f}",
        ),
    ]
    table = pd.DataFrame(rows, columns=["quantity", "paper", "cvxsec", "note"])
    table.insert(3, "difference", table["cvxsec"] - table["paper"])
    return table


def silence_threshold(receiver: int) -> float:
    """The weight below which a receiver of Example 2, with delta 1, gets no power."""
    low, high = 0.0, 0.5
    while high - low > 1e-5:
        trials = np.linspace(low, high, 17)
        problems = [Problem(example2(1), np.roll([w, 1 - w], receiver), 1) for w in trials[1:-1]]
        silent = sum(
            np.trace(s.covariances[receiver]).real < 1e-7 for s in solve_many(problems, progress=False)
        )
        low, high = trials[silent : silent + 2]
    return float(low + high) / 2
