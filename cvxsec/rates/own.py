"""A user's own model."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cvxsec import checks
from cvxsec.errors import InvalidInputError
from cvxsec.model.handles import Signal
from cvxsec.model.quantities import Quantity, as_quantity, check_operations
from cvxsec.model.tape import Tape, WrongSide
from cvxsec.model.wording import call, on_wrong_side
from cvxsec.rates.blocklength import Blocklength
from cvxsec.rates.built_in import nodes_of
from cvxsec.rates.formula import Formula
from cvxsec.user_code.pickling import Portable


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Rates of your own, for `Problem(..., model=)`.

    Args:
        rates: a function `(receivers, eavesdroppers, x)` that returns a list of rates, in nats. It is called
            once, when a problem is stated, with the channel's nodes and a handle for each signal. Build the
            rates from the nodes' quantities, such as `node.information(wanted, interference)`, with
            arithmetic, `minimum`, `maximum` and `split`.
        signals: how many covariances to design. By default there is one for each receiver.

    >>> import cvxsec as cs
    >>> multicast = cs.Model(lambda nodes, _, x: [cs.minimum(n.information(x[0]) for n in nodes)], signals=1)
    >>> cs.Problem(cs.Channel([[1, 0], [0, 1]]), power=2, model=multicast).solve().rates.round(6)  # log 2
    array([0.693147])
    """

    rates: Callable[..., Any]
    signals: int | None = None

    def __post_init__(self) -> None:
        if not callable(self.rates):
            raise InvalidInputError(
                f"rates must be a function (receivers, eavesdroppers, x), not a {type(self.rates).__name__}."
            )
        if self.signals is not None and checks.integer(self.signals, "signals") > checks.MAX_RECEIVERS:
            raise InvalidInputError(f"signals is {self.signals}; the limit is {checks.MAX_RECEIVERS}.")

    @property
    def name(self) -> str:
        """That of the function."""
        return str(getattr(self.rates, "__name__", type(self.rates).__name__)).strip("<>")

    def __repr__(self) -> str:
        return f"Model({self.name}{'' if self.signals is None else f', signals={self.signals}'})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (Portable(self.rates), self.signals)


@dataclass(frozen=True, eq=False)
class OwnRates:
    """What a model said of a channel with so many receivers and eavesdroppers."""

    compiled: Formula
    nodes: tuple[int, int]
    blocklength: Blocklength | None = None

    @classmethod
    def of(cls, model: Model, receivers: int, eavesdroppers: int, blocklength: Any = None) -> "OwnRates":
        checks.instance_of(model, Model, "model")
        if isinstance(model.rates, StoredRates) and model.rates.own.fits(
            receivers, eavesdroppers, blocklength
        ):
            return model.rates.own
        signals = [Signal(k) for k in range(model.signals or receivers)]
        nodes = nodes_of(receivers, eavesdroppers, blocklength)
        advice = f"It was called with {receivers} receivers, {eavesdroppers} eavesdroppers and "
        advice += f"{len(signals)} signals."
        returned = call(repr(model), model.rates, *map(list, nodes), list(signals), advice=advice)
        if not (
            listed := list(returned)
            if isinstance(returned, Iterable) and not isinstance(returned, str)
            else None
        ):
            given = "one rate alone: write [rate]" if isinstance(returned, Quantity) else repr(returned)[:40]
            raise InvalidInputError(f"{model!r} must return a list of rates, but gave {given}.")
        rates = [as_quantity(rate, f"Entry {i} of what {model!r} returns") for i, rate in enumerate(listed)]
        check_operations(rates)
        tape = Tape()
        for index, rate in enumerate(rates):
            try:
                tape.add(rate, 1)
            except WrongSide as error:
                text = on_wrong_side(error, [x.label for x in nodes[0] + nodes[1]])
                raise InvalidInputError(f"In rate {index} of the model, {text}") from None
        try:
            return cls(Formula.of(rates, len(signals)), (receivers, eavesdroppers), blocklength)
        except IndexError:
            raise InvalidInputError(f"{model!r} uses a signal's handle from another call.") from None

    def fits(self, receivers: int, eavesdroppers: int, blocklength: Any) -> bool:
        return self.nodes == (receivers, eavesdroppers) and self.blocklength == blocklength

    def formula(self, receivers: int, eavesdroppers: int, known_signal: bool) -> Formula:
        return self._with_known_signal if known_signal else self.compiled

    @cached_property
    def _with_known_signal(self) -> Formula:
        return self.compiled.with_idle_signal()


@dataclass(frozen=True, eq=False)
class StoredRates:
    """Stands for a model's function in a problem that was loaded from a file, which holds no code."""

    own: OwnRates
    __name__: str

    def __call__(self, *_: Any) -> Any:
        raise InvalidInputError(
            f"A saved file keeps these rates only for {self.own.nodes[0]} receivers and {self.own.nodes[1]} "
            "eavesdroppers, and for its own blocklength. State the model again with its function."
        )
