"""Problems as arrays, before any step of the presolve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cvxsec.channels.adjustable import Adjustable, Formulas
from cvxsec.channels.multicarrier import AnyChannel
from cvxsec.hardware.hybrid import Hybrid
from cvxsec.model.objectives import WEIGHTED_SUM, Objective
from cvxsec.model.statement import Statement, TraceLimit, Transmitter
from cvxsec.numerics.linalg import Array
from cvxsec.presolve.instance import Reordering
from cvxsec.rates.built_in import BuiltIn
from cvxsec.rates.graph import Graph
from cvxsec.rates.own import OwnRates


@dataclass(frozen=True, eq=False)
class Stated:
    """B problems that differ only in their channels, in the user's numbering and units.

    The signals are in the order of a constraint's Q. The nodes are the receivers, the eavesdroppers and the
    listeners.
    """

    gains: Array  # (B, nodes, m, n_t) or (B, nodes, carriers, m, n_t), at unit noise
    receivers: int
    eavesdroppers: int
    weights: Array  # (rates,)
    model: BuiltIn | OwnRates
    order: tuple[int, ...]  # of the data signals
    transmitter: Transmitter
    power: float | None
    statements: tuple[Statement, ...]  # those on the covariances
    streams: tuple[int, ...] | None = None  # the most for each data signal
    forbids_jamming: bool = False  # whether a receiver without a positive rate must be silent
    silent: tuple[int, ...] = ()  # signals that are held at zero
    objective: Objective = WEIGHTED_SUM
    targets: Array | None = None  # (rates,)
    reordering: Reordering = Reordering.NONE
    is_semidefinite: bool = False  # whether certificates/semidefinite.py has a bound for it
    graph: Graph | None = None  # if the engine needs one
    # With a graph; or where the gains are only the centres, or those at some setting:
    channels: tuple[AnyChannel, ...] = ()
    is_uncertain: bool = False
    hybrid: Hybrid | None = None
    # For one problem: the factors of a design, and each row's terms there. Limits without a number take
    # their sizes from them.
    reference: Array | None = None
    row_sizes: Array | None = None

    def take(self, rows: Array) -> "Stated":
        channels = tuple(self.channels[i] for i in rows) if self.channels else ()
        return replace(self, gains=self.gains[rows], channels=channels)

    @property
    def has_hardware(self) -> bool:
        return self.hybrid is not None or any(isinstance(x, Adjustable) for x in self.channels[:1])

    @cached_property
    def formulas(self) -> list[Formulas]:
        """Each channel's, if there is hardware."""
        return [x.formulas() if isinstance(x, Adjustable) else Formulas() for x in self.channels]

    @property
    def heights(self) -> Sequence[int]:
        return self.formulas[0].heights or [x.shape[-2] for x in self.channels[0].nodes]

    @property
    def has_goal(self) -> bool:
        return self.objective is not WEIGHTED_SUM or self.targets is not None

    @property
    def carriers(self) -> int | None:
        return self.gains.shape[2] if self.gains.ndim > 4 else None

    @property
    def is_papers(self) -> bool:
        is_eq_4 = isinstance(self.model, BuiltIn) and self.model.is_papers(self.eavesdroppers)
        return is_eq_4 and not (self.is_uncertain or self.graph)

    @cached_property
    def limits(self) -> list[TraceLimit]:
        return [limit for statement in self.statements for limit in statement.limits]

    @property
    def has_only_upper_limits_on_the_total(self) -> bool:
        """Then less of any signal is always feasible, and the paper's theorems apply."""
        return all(x.is_upper_limit and x.on_total(self.transmitter.antennas) for x in self.statements)
