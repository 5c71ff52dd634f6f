"""The `s` of `Maximize`, `Minimize`, `Require` and `measure`."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import as_expression
from cvxsec.convex.callables import functions
from cvxsec.errors import InvalidInputError
from cvxsec.model import sensing
from cvxsec.model.handles import Node, Signal, indices_of
from cvxsec.model.leaves import AmplifiedNoise, Input, Trace
from cvxsec.model.quantities import Quantity, leaf
from cvxsec.model.statement import Transmitter
from cvxsec.numerics.linalg import Array, hermitian_part, signed_root
from cvxsec.rates.built_in import BuiltIn


@dataclass(frozen=True, repr=False)
class System:
    """The quantities of a problem. Each is a number that follows from a design, in the user's units."""

    _transmitter: Transmitter
    _names: tuple[str, ...]  # of all nodes
    _receivers: int
    _eavesdroppers: int
    _model: BuiltIn | None
    _single: frozenset[int]  # the nodes with one antenna on one carrier
    _inner: tuple[str, ...] = ()  # the listeners inside the hardware
    _twins: range = range(0)  # as in `Interior`

    @property
    def receivers(self) -> list[Node]:
        """The receivers, in the user's numbering."""
        return [Node(*x) for x in enumerate(self._names[: self._receivers])]

    @property
    def eavesdroppers(self) -> list[Node]:
        """The eavesdroppers."""
        return [
            Node(e, self._names[e]) for e in range(self._receivers, self._receivers + self._eavesdroppers)
        ]

    def node(self, name: str) -> Node:
        """A listener by its name; or "receiver 0", "eavesdropper 1" and so on."""
        if not isinstance(name, str) or name not in self._names:
            raise InvalidInputError(
                f"There is no node {name!r}. The nodes are {', '.join(map(repr, self._names))}. To add one, "
                "give the channel listeners={name: matrix}."
            )
        return Node(self._names.index(name), name)

    @property
    def signals(self) -> list[Signal]:
        """The signals' handles, in the order of a constraint's Q."""
        return [Signal(k) for k in range(self._transmitter.signals)]

    @property
    def rates(self) -> list[Quantity]:
        """The rates of the problem's model, in nats."""
        return [leaf(Input("rate", k), 0) for k in range(self._transmitter.rates or self._receivers)]

    def power(self, signals: Any = None) -> Quantity:
        """tr S, for the sum S of these signals' covariances over any carriers; by default of all signals."""
        return leaf(Trace(None, self._mask(signals)))

    def surface_power(self) -> Quantity:
        """What an `Active` surface puts out: tr(Theta (T S T^H + noise I) Theta^H), over all carriers."""
        if "the surface" not in self._inner:
            raise InvalidInputError(
                "s.surface_power() is that of a surface with kind=cs.Active(...), and the channel has none."
            )
        return Node(len(self._names), "the surface").power() + leaf(AmplifiedNoise())

    def trace(self, C: Any, signals: Any = None) -> Any:
        """Re tr(C S), for an n_t x n_t matrix C. A stack of matrices gives an array."""
        if (stack := checks.numeric_array(C, "s.trace: C")).ndim > 2:
            return as_expression([self.trace(x, signals) for x in stack])
        matrix, antennas = checks.matrix(C, "s.trace: C"), self._transmitter.antennas
        if matrix.shape != (antennas, antennas):
            raise InvalidInputError(
                f"s.trace: C must be {antennas} x {antennas}, but has shape {matrix.shape}."
            )
        matrix, mask = hermitian_part(matrix), self._mask(signals)
        rows, signs = signed_root(matrix) if matrix.any() else (matrix[:1], np.zeros(1))
        signs = signs[:, None] * mask
        return leaf(Trace(rows, signs, matrix), int(signs.min() >= 0) or -int(signs.max() <= 0))

    def crb(self, derivatives: Any, of: Any) -> Quantity:
        """A Cramer-Rao bound: the sum of the entries `of` on the diagonal of J^-1, J_ij = 2 Re tr(D_i^H D_j
        S).

        Args:
            derivatives: for each real unknown, the derivative D_i of the target's response, with n_t columns.
                Each holds the factor sqrt(samples / noise).
            of: the unknowns that are wanted, counted from 0.
        """
        return sensing.cramer_rao(derivatives, of, self._transmitter.antennas)

    def angle_crb(
        self, angle: float, snr: float = 1, receive_antennas: int | None = None, spacing: float = 0.5
    ) -> Quantity:
        """`crb` of a point target's angle, in radians squared, where its reflection is unknown too.

        Args:
            angle, spacing: as in `steering`, for the array that sends and the one that receives.
            snr: |reflection|^2 x samples / noise.
            receive_antennas: by default n_t.
        """
        return self.crb(
            sensing.angle_derivatives(self._transmitter.antennas, angle, snr, receive_antennas, spacing), 0
        )

    def of(self, function: Any) -> Quantity:
        """A CVXPY expression of the list Q: convex where less is better, or concave where more is."""
        return functions.as_quantity(function, self._transmitter.antennas, self._transmitter.signals)

    def __repr__(self) -> str:
        return f"System({', '.join(self._names)}; {self._transmitter.signals} signals)"

    def _mask(self, signals: Any) -> Array:
        if signals is None:
            return np.ones((1, 1))
        mask = np.zeros((1, self._transmitter.signals))
        mask[0, list(indices_of(signals, "signals"))] = 1
        return mask[:, :1] if mask.all() else mask

    @property
    def _shape(self) -> Hashable:
        """All that a user's function can see."""
        own = self._transmitter
        return (
            own.antennas,
            own.signals,
            own.rates or self._receivers,
            *self._names,
            *["an active surface"] * ("the surface" in self._inner),
        )

    @property
    def _messages(self) -> list[Signal]:
        return self.signals[: self._transmitter.messages]

    @property
    def _noise(self) -> list[Signal]:
        return [Signal(self._transmitter.messages)] * self._transmitter.artificial_noise

    def _interference(self, own: Signal, *, is_cover: bool = False) -> list[Signal]:
        if self._model is None:
            raise InvalidInputError(
                "a model of your own does not say what interferes. Write cs.Require(lambda s: "
                "node.sinr(...) >= ...)."
            )
        return self._model.noise_on(own, self._receivers, is_cover=is_cover)
