"""The data signals that are noise to a node while it decodes a message.

The built-in models differ in those.
"""

from collections.abc import Callable

from cvxsec.model.handles import LATER, Signal

# From the private signals, any common one, and a message's own: those that are noise while it is decoded.
Noise = Callable[[list[Signal], list[Signal], Signal], list[Signal]]


def later(private: list[Signal], common: list[Signal], own: Signal) -> list[Signal]:
    return private if own in common else [LATER]


def other_private(private: list[Signal], common: list[Signal], own: Signal) -> list[Signal]:
    return [x for x in private if x != own]


def others(private: list[Signal], common: list[Signal], own: Signal) -> list[Signal]:
    return [x for x in private + common if x != own]


def nothing(private: list[Signal], common: list[Signal], own: Signal) -> list[Signal]:
    return []
