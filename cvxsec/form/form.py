"""The one form. Every way to state a problem builds this, and nothing below it knows which way did."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxsec.algebra.setting import Values
from cvxsec.channels.adjustable import Adjustable, Formulas
from cvxsec.channels.multicarrier import AnyChannel
from cvxsec.channels.nodes import all_at_unit_noise
from cvxsec.channels.noise import Distortion
from cvxsec.channels.uncertainty import Uncertain
from cvxsec.form.layout import Layout
from cvxsec.form.limits import Limit, LimitKind, Said
from cvxsec.frozen import Frozen, changed
from cvxsec.hardware.hybrid import Hybrid
from cvxsec.model.constraints import Constraint
from cvxsec.model.objectives import Objective
from cvxsec.model.statement import Statement, TraceLimit, Transmitter
from cvxsec.numerics.linalg import Array
from cvxsec.rates.built_in import BuiltIn
from cvxsec.rates.formula import Formula
from cvxsec.rates.graph import Graph
from cvxsec.rates.own import OwnRates
from cvxsec.rates.self_noise import SelfNoise


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Form(Frozen):
    """A problem in the user's numbering and units; or a batch of them that differ only in their channels.

    Attributes:
        channels: each problem's nodes, with their formulas, noise and errors, on any carriers.
        uncertain: at unit noise, the first channel's nodes that count and are not known exactly.
        transmitter, streams, hybrid: the signals, in the order of a constraint's Q, and their rules.
        distortion: of the transmitter and the nodes.
        held: the variables that `fix` has made constants.
        model, weights, order: the rates; and the encoding order, if one is stated.
        objective: the goal. A user's own has become a built-in one, with its weights, if it is the same.
        power: the total limit.
        constraints: the user's, and then the hardware's own.
        limits: what those come to.
        graph: all that is in the algebra, on one tape.
        is_for_a_schedule: whether a bound must cover time sharing.
        likely_order: where the solve chooses the order, one to try first.
        silent: signals that a method holds at zero.
        reference, row_sizes: the factors of an earlier design, and each row's terms there. Limits without a
            number take their sizes from them.
    """

    channels: tuple[AnyChannel, ...]
    uncertain: Mapping[int, Uncertain]
    transmitter: Transmitter
    streams: int | tuple[int, ...] | None
    hybrid: Hybrid | None
    distortion: Distortion | None
    held: Values
    model: BuiltIn | OwnRates
    weights: Array
    order: tuple[int, ...] | str | None
    objective: Objective
    power: float | None
    constraints: tuple[Said, ...]
    limits: tuple[Limit, ...]
    graph: Graph
    is_for_a_schedule: bool = False
    likely_order: tuple[int, ...] | None = None
    silent: tuple[int, ...] = ()
    reference: Array | None = None
    row_sizes: Array | None = None

    def take(self, rows: Array) -> "Form":
        return changed(self, channels=tuple(self.channels[i] for i in rows), gains=self.gains[rows])

    @property
    def channel(self) -> AnyChannel:
        return self.channels[0]

    @property
    def receivers(self) -> int:
        return self.channel.n_receivers

    @property
    def eavesdroppers(self) -> int:
        return len(self.channel.eavesdroppers)

    @property
    def carriers(self) -> tuple[int, ...]:
        """The axis that a covariance has in front: none, or one for the carriers."""
        return self.channel.carrier_shape

    @property
    def n_carriers(self) -> int:
        """0 without that axis."""
        return max(self.carriers, default=0)

    @cached_property
    def gains(self) -> Array:
        """At unit noise: (B, nodes, [carriers,] m, n_t). They are the centres, at a setting of no merit."""
        return all_at_unit_noise([x.typical() for x in self.channels])

    @property
    def has_hardware(self) -> bool:
        return isinstance(self.channel, Adjustable) or self.hybrid is not None

    @cached_property
    def formulas(self) -> list[Formulas]:
        return [x.formulas() if isinstance(x, Adjustable) else Formulas() for x in self.channels]

    @property
    def heights(self) -> Sequence[int]:
        return self.formulas[0].heights or [x.shape[-2] for x in self.channel.typical().nodes]

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(
            self.channel, self.transmitter, self.model, self.channel.ever_uncertain(), self.distortion
        )

    @property
    def formula(self) -> Formula:
        """The rates' log-dets, for the signals and the receivers in encoding order."""
        return self.model.formula(self.receivers, self.eavesdroppers, self.transmitter.known_signal)

    @property
    def self_noise(self) -> SelfNoise | None:
        return self.graph.context.self_noise

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.model, BuiltIn)

    @property
    def is_secret(self) -> bool:
        """Whether its rates are known to be secrecy rates."""
        return self.is_built_in and self.eavesdroppers > 0

    @property
    def terms(self) -> list[Constraint]:
        """The user's constraints, with each callable read into arrays."""
        return [x.term for x in self.constraints[: len(self.constraints) - len(self.channel.interior.limits)]]

    def of_kind(self, kind: LimitKind) -> list[Limit]:
        return [x for x in self.limits if x.kind is kind]

    @property
    def convex(self) -> list[Limit]:
        return self.of_kind(LimitKind.CONVEX)

    @property
    def rows(self) -> list[Limit]:
        """The general limits, which are the graph's first rows."""
        return self.of_kind(LimitKind.GENERAL)

    @cached_property
    def statements(self) -> tuple[Statement, ...]:
        return tuple(x.statement for x in self.convex)

    @property
    def trace_limits(self) -> list[TraceLimit]:
        return [limit for x in self.statements for limit in x.limits]

    @cached_property
    def targets(self) -> Array | None:
        """The highest floor of each rate, or -inf; None if there is no floor at all."""
        if not (floors := [x.case for x in self.of_kind(LimitKind.FLOOR) if x.case]):
            return None
        targets = np.full(len(self.weights), -np.inf)
        np.maximum.at(targets, [x.quantity.detail.index for x in floors], [x.bound for x in floors])
        return targets

    def name_of(self, limit: Limit) -> str | None:
        return None if limit.position is None else repr(self.constraints[limit.position].term)

    @property
    def has_goal_on_rates(self) -> bool:
        """Whether it has floors on the rates, or another objective than their weighted sum."""
        return type(self.objective) is not Objective or self.targets is not None

    @property
    def has_goal(self) -> bool:
        """Whether it asks for more than the greatest weighted sum rate under convex limits."""
        return self.has_goal_on_rates or bool(self.rows)

    @property
    def counts_rates(self) -> bool:
        """Whether its objective or any limit speaks of the rates."""
        is_counted = self.objective.traits.counts_rates and self.graph.objective is None
        return is_counted or self.graph.counts_rates or self.targets is not None
