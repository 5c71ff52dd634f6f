"""The built-in models, by precoding and leakage. A new one is a function in the algebra and a line here."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.rates import linear
from cvxsec.rates.algebra import Node, Rate, Signal
from cvxsec.rates.formula import Formula, Standing
from cvxsec.rates.paper import dirty_paper


class BestOrder(Enum):
    """When falling weights are sure to be the best encoding order, against one eavesdropper."""

    UNDER_LIMITS_ON_THE_TOTAL = auto()  # the paper's Theorem 1
    ALWAYS = auto()  # only the leaks depend on the order, and ld(G, .) is submodular
    IRRELEVANT = auto()


class Entry(NamedTuple):
    rates: Callable[..., list[Rate]]
    standing: Standing
    best_order: BestOrder
    follows_order: tuple[bool, bool] = (
        False,
        False,
    )  # whether a receiver hears only later data; an eavesdropper


_EACH, _BROADCAST = Standing.BELOW_EACH_EAVESDROPPER, Standing.BELOW_BROADCAST
MODELS = {
    ("dpc", "joint"): Entry(dirty_paper, _EACH, BestOrder.UNDER_LIMITS_ON_THE_TOTAL, (True, True)),
    ("linear", "joint"): Entry(partial(linear.linear, linear.later), _EACH, BestOrder.ALWAYS, (False, True)),
    ("linear", "others_as_noise"): Entry(
        partial(linear.linear, linear.others), _BROADCAST, BestOrder.IRRELEVANT
    ),
    ("linear", "others_known"): Entry(partial(linear.linear, linear.nothing), _EACH, BestOrder.IRRELEVANT),
}
PRECODINGS, LEAKAGES = (tuple(dict.fromkeys(names)) for names in zip(*MODELS))
PAPER = ("dpc", "joint")


@dataclass(frozen=True)
class BuiltIn:
    """A built-in model. Its signals are the receivers', in encoding order, and then the artificial noise."""

    name: tuple[str, str] = PAPER
    artificial_noise: bool = False

    @classmethod
    def checked(cls, precoding: Any, leakage: Any, artificial_noise: bool, receivers: int) -> "BuiltIn":
        for argument, value, choices in ("precoding", precoding, PRECODINGS), ("leakage", leakage, LEAKAGES):
            if not isinstance(value, str) or value not in choices:
                raise InvalidInputError(
                    f"{argument} must be one of {', '.join(map(repr, choices))}, not {value!r}."
                )
        if receivers == 1:
            # There is no other signal to cancel or to hide behind, so all the models are the paper's.
            return cls(PAPER, artificial_noise)
        if (precoding, leakage) not in MODELS:
            raise InvalidInputError(
                f"leakage={leakage!r} has no meaning with precoding={precoding!r}, whose codewords depend on "
                "one another. Use precoding='linear', or leakage='joint'."
            )
        return cls((precoding, leakage), artificial_noise)

    @property
    def best_order(self) -> BestOrder:
        return MODELS[self.name].best_order

    def is_papers(self, eavesdroppers: int) -> bool:
        return self.name == PAPER and not self.artificial_noise and eavesdroppers <= 1

    def formula(self, receivers: int, eavesdroppers: int, known_signal: bool) -> Formula:
        return _compiled(self, receivers, eavesdroppers, known_signal)


def check_cancelling(precoding: str, receivers: int, uncertain: Iterable[int]) -> None:
    """`uncertain` lists the nodes that are not known exactly, with the receivers first."""
    if precoding == "dpc" and receivers > 1 and (unknown := [k for k in uncertain if k < receivers]):
        raise InvalidInputError(
            f"Dirty-paper coding cancels only what it knows exactly, and receiver {unknown[0]} is a Ball "
            "or a Fading. Pass precoding='linear'."
        )


def nodes_of(receivers: int, eavesdroppers: int) -> tuple[list[Node], list[Node]]:
    return (
        [Node(k, f"receiver {k}") for k in range(receivers)],
        [Node(receivers + e, f"eavesdropper {e}") for e in range(eavesdroppers)],
    )


@lru_cache(maxsize=64)
def _compiled(model: BuiltIn, receivers: int, eavesdroppers: int, known_signal: bool) -> Formula:
    entry, signals = MODELS[model.name], [Signal(k) for k in range(receivers + model.artificial_noise)]
    rates = entry.rates(*nodes_of(receivers, eavesdroppers), signals[:receivers], signals[receivers:])
    standing = Standing.EQUATION_4 if model.is_papers(eavesdroppers) else entry.standing
    formula = Formula.of(rates, len(signals), standing)
    formula = replace(formula, ordered=np.where(formula.nodes < receivers, *entry.follows_order))
    return formula.with_idle_signal() if known_signal else formula
