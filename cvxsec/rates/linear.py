"""Linear precoding: a receiver hears all other signals as noise. The leakages differ in the cover."""

from collections.abc import Callable, Sequence

from cvxsec.rates.algebra import Node, Rate, Signal, maximum

Cover = Callable[[list[Signal], int], list[Signal]]


def later(x: list[Signal], k: int) -> list[Signal]:
    return x[k + 1 :]


def others(x: list[Signal], k: int) -> list[Signal]:
    return x[:k] + x[k + 1 :]


def nothing(x: list[Signal], k: int) -> list[Signal]:
    return []


def linear(
    cover: Cover,
    receivers: Sequence[Node],
    eavesdroppers: Sequence[Node],
    x: list[Signal],
    noise: list[Signal],
) -> list[Rate]:
    """`cover` gives the data signals that are noise to an eavesdropper while it listens for message k."""
    return [
        receiver.information(x[k], others(x, k) + noise)
        - maximum(e.information(x[k], cover(x, k) + noise) for e in eavesdroppers)
        for k, receiver in enumerate(receivers)
    ]
