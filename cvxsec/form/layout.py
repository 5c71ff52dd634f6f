"""What a limit or a goal may know of a problem: its nodes and signals, and no number."""

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

from cvxsec.channels.nodes import Nodes
from cvxsec.channels.noise import Distortion
from cvxsec.channels.uncertainty import Fading, Uncertain, kind_of
from cvxsec.errors import InvalidInputError
from cvxsec.model.handles import Signal
from cvxsec.model.slots import Timing
from cvxsec.model.statement import Transmitter
from cvxsec.rates.built_in import BuiltIn
from cvxsec.rates.graph import Context
from cvxsec.rates.own import OwnRates
from cvxsec.rates.self_noise import SelfNoise


class Layout(NamedTuple):
    transmitter: Transmitter
    names: tuple[str, ...]  # of all nodes
    receivers: int
    eavesdroppers: int
    model: BuiltIn | None
    single: frozenset[int]  # the nodes with one antenna on one carrier
    inner: tuple[str, ...]  # the listeners inside the hardware
    twins: range  # as in `Interior`
    uncertain: frozenset[int]
    means: frozenset[int]  # the nodes whose measures are means over their fading
    balls: frozenset[int]  # those whose measures are bounded through one information
    timing: Timing
    self_noise: SelfNoise | None

    @classmethod
    def of(
        cls,
        channel: Nodes,
        transmitter: Transmitter,
        model: BuiltIn | OwnRates,
        uncertain: Mapping[int, Uncertain],
        distortion: Distortion | None,
    ) -> "Layout":
        interior, kinds = channel.interior, {i: kind_of(x) for i, x in uncertain.items()}
        nodes = channel.nodes[: interior.whitened or None]
        return cls(
            transmitter,
            tuple(channel.node_names[: len(nodes)]),
            channel.n_receivers,
            len(channel.eavesdroppers),
            model if isinstance(model, BuiltIn) else None,
            frozenset(i for i, x in enumerate(nodes) if math.prod(x.shape[:-1]) == 1),
            interior.listeners,
            interior.twins,
            frozenset(kinds),
            frozenset(i for i, x in kinds.items() if isinstance(x, Fading) and x.outage is None),
            frozenset(i for i, x in kinds.items() if not (isinstance(x, Fading) or channel.carrier_shape)),
            Timing.of(channel),
            SelfNoise.of(channel, distortion),
        )

    @property
    def context(self) -> Context:
        return Context(self.uncertain, self.twins, self.timing, self.self_noise)

    @property
    def shapes(self) -> tuple[Hashable, Hashable]:
        """All that a user's function can see: if it takes no single slot or carrier, and if it does."""
        sizes = self.transmitter.antennas, self.transmitter.signals, self.transmitter.rates or self.receivers
        shape = *sizes, *self.names, *["an active surface"] * ("the surface" in self.inner)
        return shape, (*shape, self.timing.size, self.timing.has_slots)

    @property
    def messages(self) -> list[Signal]:
        return list(map(Signal, range(self.transmitter.messages)))

    @property
    def noise(self) -> list[Signal]:
        return [Signal(self.transmitter.messages)] * self.transmitter.artificial_noise

    def interference(self, signal: Signal, *, is_cover: bool = False) -> list[Signal]:
        if self.model is None:
            raise InvalidInputError(
                "a model of your own does not say what interferes. Write cs.Require(lambda s: "
                "node.sinr(...) >= ...)."
            )
        return self.model.noise_on(signal, self.receivers, is_cover=is_cover)
