"""The built-in models, by precoding and leakage. A new one is a line in `MODELS`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache
from typing import Any, NamedTuple

from cvxsec.errors import InvalidInputError
from cvxsec.model.handles import Node, Signal
from cvxsec.model.quantities import Quantity, maximum, minimum, split
from cvxsec.rates.blocklength import Blocklength
from cvxsec.rates.covers import Noise, later, nothing, other_private, others
from cvxsec.rates.formula import Dominance, Formula


class BestOrder(Enum):
    """When falling weights are sure to be the best encoding order, against one eavesdropper."""

    UNDER_LIMITS_ON_THE_TOTAL = auto()  # the paper's Theorem 1
    ALWAYS = auto()  # only the leaks depend on the order, and ld(G, .) is submodular
    IRRELEVANT = auto()


class Entry(NamedTuple):
    interference: Noise  # at a receiver
    cover: Noise  # at an eavesdropper
    dominance: Dominance
    best_order: BestOrder


_EACH, _BROADCAST = Dominance.BELOW_EACH_EAVESDROPPER, Dominance.BELOW_BROADCAST
SPLITTING = "rate_splitting"
MODELS = {
    ("dpc", "joint"): Entry(later, later, _EACH, BestOrder.UNDER_LIMITS_ON_THE_TOTAL),
    ("linear", "joint"): Entry(other_private, later, _EACH, BestOrder.ALWAYS),
    ("linear", "others_as_noise"): Entry(other_private, others, _BROADCAST, BestOrder.IRRELEVANT),
    ("linear", "others_known"): Entry(other_private, nothing, _EACH, BestOrder.IRRELEVANT),
    (SPLITTING, "joint"): Entry(other_private, later, _EACH, BestOrder.ALWAYS),
    (SPLITTING, "others_as_noise"): Entry(other_private, others, _BROADCAST, BestOrder.IRRELEVANT),
    (SPLITTING, "others_known"): Entry(other_private, nothing, _BROADCAST, BestOrder.IRRELEVANT),
}
PRECODINGS, LEAKAGES = (tuple(dict.fromkeys(names)) for names in zip(*MODELS))
PAPER = ("dpc", "joint")


@dataclass(frozen=True)
class BuiltIn:
    """A built-in model. Its signals are the receivers', in encoding order; any common one; and the noise."""

    name: tuple[str, str] = PAPER
    artificial_noise: bool = False
    blocklength: Blocklength | None = None

    @classmethod
    def checked(
        cls, precoding: Any, leakage: Any, artificial_noise: bool, receivers: int, blocklength: Any = None
    ) -> "BuiltIn":
        for argument, value, choices in ("precoding", precoding, PRECODINGS), ("leakage", leakage, LEAKAGES):
            if not isinstance(value, str) or value not in choices:
                raise InvalidInputError(
                    f"{argument} must be one of {', '.join(map(repr, choices))}, not {value!r}."
                )
        if receivers == 1 and precoding != SPLITTING:
            # There is no other signal to cancel or to hide behind, so all the models are the paper's.
            return cls(PAPER, artificial_noise, blocklength)
        if (precoding, leakage) not in MODELS:
            raise InvalidInputError(
                f"leakage={leakage!r} has no meaning with precoding={precoding!r}, whose codewords depend on "
                "one another. Use precoding='linear', or leakage='joint'."
            )
        return cls((precoding, leakage), artificial_noise, blocklength)

    @property
    def best_order(self) -> BestOrder:
        return MODELS[self.name].best_order

    def is_papers(self, eavesdroppers: int) -> bool:
        return self.name == PAPER and not (self.artificial_noise or self.blocklength) and eavesdroppers <= 1

    @property
    def has_common(self) -> bool:
        return self.name[0] == SPLITTING

    def noise_on(self, own: Signal, receivers: int, *, is_cover: bool) -> list[Signal]:
        """What is noise on this message at its receivers; or as its cover, at an eavesdropper."""
        x = [Signal(k) for k in range(receivers + self.has_common + self.artificial_noise)]
        entry, messages = MODELS[self.name], receivers + self.has_common
        rule = entry.cover if is_cover else entry.interference
        return rule(x[:receivers], x[receivers:messages], own) + x[messages:]

    def formula(self, receivers: int, eavesdroppers: int, known_signal: bool) -> Formula:
        return _compiled(self, receivers, eavesdroppers, known_signal)


def check_cancelling(precoding: str, receivers: int, uncertain: Iterable[int]) -> None:
    """`uncertain` lists the nodes that are not known exactly, with the receivers first."""
    if precoding == "dpc" and receivers > 1 and (unknown := [k for k in uncertain if k < receivers]):
        raise InvalidInputError(
            f"Dirty-paper coding cancels only what it knows exactly, and receiver {unknown[0]} is a Ball "
            "or a Fading. Pass precoding='linear'."
        )


def nodes_of(
    receivers: int, eavesdroppers: int, blocklength: Blocklength | None = None
) -> tuple[list[Node], list[Node]]:
    nodes = (
        [Node(k, f"receiver {k}") for k in range(receivers)],
        [Node(receivers + e, f"eavesdropper {e}") for e in range(eavesdroppers)],
    )
    return nodes if blocklength is None else blocklength.applied(*nodes)


@lru_cache(maxsize=64)
def _compiled(model: BuiltIn, count: int, listening: int, known_signal: bool) -> Formula:
    receivers, eavesdroppers = nodes_of(count, listening, model.blocklength)

    def secret(x: Signal, audience: list[Node]) -> Quantity:
        interference, cover = (model.noise_on(x, count, is_cover=own) for own in (False, True))
        learnt = minimum(node.information(x, interference) for node in audience)
        return learnt - maximum(node.information(x, cover) for node in eavesdroppers)

    rates, rules = [secret(Signal(k), [node]) for k, node in enumerate(receivers)], []
    if model.has_common:
        rules = [x for x in rates if x.low < 0]
        rates = [x + share for x, share in zip(rates, split(secret(Signal(count), receivers), count))]
    dominance = Dominance.EQUATION_4 if model.is_papers(listening) else MODELS[model.name].dominance
    if model.blocklength is not None and not model.blocklength.only_lowers:
        dominance = Dominance.UNKNOWN
    formula = Formula.of(rates, count + model.has_common + model.artificial_noise, count)
    formula = replace(formula, dominance=dominance, rules=tuple(rules))
    return formula.with_idle_signal() if known_signal else formula
