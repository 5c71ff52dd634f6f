"""Rates compiled to arrays: each is the least of some pieces, and each piece a signed sum of log-dets."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxsec import checks
from cvxsec.errors import InvalidInputError
from cvxsec.model.cases import cases
from cvxsec.model.leaves import Measure, Term
from cvxsec.model.quantities import Op, Quantity, combined, leaf, minimum
from cvxsec.numerics.linalg import Array, log_det_of_identity_plus, side_by_side, squared
from cvxsec.rates.streams import over_streams
from cvxsec.rates.terms import apply_stack

_NOTHING_TO_DESIGN = "Every rate of the model is a constant, so there is nothing to design."


class Dominance(Enum):
    """How a model's rates compare with eq. 4 at the same covariances. A bound relies on this alone.

    All but `UNKNOWN` also say that rate k is that of signal k at node k, and that the nodes after the
    receivers are the eavesdroppers.
    """

    EQUATION_4 = auto()  # they are eq. 4, for one eavesdropper or none
    BELOW_EACH_EAVESDROPPER = auto()  # at most eq. 4's for each eavesdropper alone
    BELOW_BROADCAST = auto()  # at most eq. 4's without an eavesdropper
    UNKNOWN = auto()


class Terms(NamedTuple):
    """Log-dets, and the pieces as their sums."""

    nodes: Array  # (T,)
    signals: Array  # (T, K), boolean
    after: Array  # (T,): a term also holds the signals that are encoded after this one; or -1
    mixing: sp.csr_array  # (P, T)


class _Piece(NamedTuple):
    factors: dict[tuple[Term, bool], float]  # the flag marks a loss of an information that is gained too
    remainder: Quantity

    @property
    def key(self) -> Hashable:
        return frozenset(
            self.factors.items()
        ), self.remainder.constant if self.remainder.constant is not None else id(self)


def _piece(case: Quantity) -> _Piece:
    """A gain and a loss stay apart, since an uncertain node takes each on its own bad side."""
    gains: dict[Term, float] = {}
    losses: dict[Term, float] = {}
    (summands, constant), others = case.summands(), []
    for factor, x in summands:
        if x.op is Op.SUM:
            summands += [(factor * own, y) for own, y in x.summands()[0]]
            constant += factor * x.summands()[1]
        elif isinstance(x.detail, Term) and x.detail.measure is Measure.INFORMATION:
            total = gains if factor > 0 else losses
            total[x.detail] = total.get(x.detail, 0.0) + factor
        else:
            others.append((factor, x))
    factors = {(x, False): own for x, own in gains.items()} | {
        (x, x in gains): own for x, own in losses.items()
    }
    return _Piece(factors, combined(others, constant))


@dataclass(frozen=True, eq=False)
class Formula:
    """R_r = the least, over the pieces p that r owns, of sum_i pieces[p, i] I_i.

    I_i is what the node `nodes[i]` learns of the signals `wanted[i]`, under `interference[i]`. It is the
    difference of two terms ld(F, a sum of signals). One formula serves a whole batch of channels.

    With `remainders`, that is only the linear part of the rates, and a `Graph` evaluates them.
    """

    nodes: Array  # (I,)
    wanted: Array  # (I, K), boolean
    interference: Array  # (I, K), boolean
    pieces: Array  # (P, I)
    owners: Array  # (P,), rising
    dominance: Dominance = Dominance.UNKNOWN
    ordered: Array | None = None  # (I,): whether its interfering data are the signals encoded after its own
    remainders: tuple[Quantity, ...] = ()  # if any: what each piece has beside its informations
    rules: tuple[Quantity, ...] = ()  # what the model needs not to be negative
    measures: Array | None = None  # (I,): if they are not all informations
    data: int = 0  # the signals that have an encoding order

    @classmethod
    def of(cls, rates: Sequence[Quantity], signals: int, data: int = 0) -> "Formula":
        owners: list[int] = []
        pieces: list[_Piece] = []
        for index, rate in enumerate(rates):
            try:
                own = {x.key: x for x in map(_piece, cases(rate))}
            except InvalidInputError as error:
                raise InvalidInputError(f"In rate {index} of the model, {error}") from None
            owners, pieces = owners + [index] * len(own), pieces + list(own.values())
        columns = {x: i for i, x in enumerate(dict.fromkeys(x for piece in pieces for x in piece.factors))}
        is_linear = all(x.remainder.constant == 0 for x in pieces)
        if not columns and all(x.remainder.constant is not None for x in pieces):
            raise InvalidInputError(_NOTHING_TO_DESIGN)
        terms = [term for term, _ in columns] or [Term(Measure.INFORMATION, 0, frozenset([0]))]
        checks.fits_in_memory(48 * len(pieces) * len(terms), f"{len(pieces):,} cases of the rates")
        matrix = np.zeros((len(pieces), len(terms)))
        for row, piece in enumerate(pieces):
            matrix[row, [columns[x] for x in piece.factors]] = list(piece.factors.values())
        formula = cls.on(terms, signals, data, matrix, np.array(owners))
        if is_linear and any(is_twin for _, is_twin in columns) and not formula.mixing.any():
            raise InvalidInputError(_NOTHING_TO_DESIGN)
        return formula if is_linear else replace(formula, remainders=tuple(x.remainder for x in pieces))

    @classmethod
    def on(cls, terms: Sequence[Term], signals: int, data: int, pieces: Array, owners: Array) -> "Formula":
        wanted, interference = np.stack([x.masks(signals, data) for x in terms], axis=1)
        nodes, ordered = np.array([x.node for x in terms]), np.array([x.is_ordered for x in terms])
        return cls(nodes, wanted, interference, pieces, owners, ordered=ordered, data=data)

    @cached_property
    def fixed_interference(self) -> Array:
        """What interferes in every order."""
        if self.ordered is None:
            return self.interference
        return self.interference & ~(self.ordered[:, None] & (np.arange(self.signals) < self.data))

    @cached_property
    def cases(self) -> list[Quantity]:
        """The pieces, in the algebra."""
        ordered = np.zeros(len(self.nodes), bool) if self.ordered is None else self.ordered
        sets = (
            [frozenset(np.flatnonzero(row).tolist()) for row in x]
            for x in (self.wanted, self.fixed_interference)
        )
        leaves = [
            leaf(Term(Measure.INFORMATION, *x)) for x in zip(self.nodes.tolist(), *sets, ordered.tolist())
        ]
        linear = [combined((float(row[i]), leaves[i]) for i in np.flatnonzero(row)) for row in self.pieces]
        return [x + y for x, y in zip(linear, self.remainders)] if self.remainders else linear

    @cached_property
    def quantities(self) -> list[Quantity]:
        """The rates, in the algebra."""
        return [minimum(self.cases[a:b]) for a, b in pairwise([*self.firsts, len(self.owners)])]

    def merged(self) -> "Formula":
        """With one piece for each rate, which only hints at it. Slots take their minima each by itself."""
        pieces = np.add.reduceat(self.even_shares[:, None] * self.pieces, self.firsts)
        remainders = (combined([]),) * self.count
        return replace(self, pieces=pieces, owners=np.arange(self.count), remainders=remainders)

    def with_idle_signal(self) -> "Formula":
        """With one more signal, which every node cancels."""
        wanted, interference = (np.pad(x, ((0, 0), (0, 1))) for x in (self.wanted, self.interference))
        return replace(self, wanted=wanted, interference=interference)

    def in_order(self, order: Sequence[int]) -> "Formula":
        """The same signals, nodes and rates, encoded in another order."""
        assert self.ordered is not None
        places, interference = np.argsort(order), self.interference.copy()
        own = places[self.wanted[self.ordered].argmax(axis=1)]
        interference[self.ordered, : len(places)] = places > own[:, None]
        return replace(self, interference=interference)

    @property
    def signals(self) -> int:
        return self.wanted.shape[1]

    @cached_property
    def count(self) -> int:
        """The number of rates."""
        return int(self.owners[-1]) + 1

    @property
    def is_smooth(self) -> bool:
        return len(self.owners) == self.count

    @cached_property
    def is_concave(self) -> bool:
        return not self.remainders and bool(self.mixing.min() >= 0)

    @cached_property
    def is_nested(self) -> bool:
        """Whether it is smooth, each signal serves a node, and each term hears all that a smaller one does.

        That is so in eq. 4, where no signal disturbs a later one, and local optima are rare.
        """
        sets = self.masks[np.argsort(self.masks.sum(axis=1))]
        all_serve = (self.roles.serves.any(axis=1) | (sets[-1] == 0)).all()
        return bool(self.is_smooth and all_serve and (np.diff(sets, axis=0) >= 0).all())

    @cached_property
    def key(self) -> str:
        """Equal for equal formulas, in any process."""
        arrays = (self.nodes, self.wanted, self.interference, self.pieces, self.owners)
        text = b"".join(repr(x.shape).encode() + x.astype("<f8").tobytes() for x in arrays)
        return hashlib.blake2b(text + self.dominance.name.encode(), digest_size=12).hexdigest()

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array]:
        sets = np.stack([self.wanted | self.interference, self.interference])
        labelled = np.concatenate([np.broadcast_to(self.nodes[:, None], (*sets.shape[:2], 1)), sets], axis=2)
        heard = sets.any(axis=2)
        distinct, found = np.unique(labelled[heard], axis=0, return_inverse=True)
        places = np.full(heard.shape, len(distinct))
        places[heard] = found.ravel()
        return distinct[:, 0], distinct[:, 1:].astype(float), places

    @property
    def term_nodes(self) -> Array:
        """The node of each distinct term: (T,)."""
        return self._terms[0]

    @property
    def masks(self) -> Array:
        """The signals in each distinct term: (T, K)."""
        return self._terms[1]

    def on_terms(self, with_wanted: Array, without: Array) -> Array:
        """Coefficients (..., I) of each information's two log-dets, as coefficients (..., T) of the terms."""
        stacked = np.concatenate([with_wanted, without], axis=-1)
        return (stacked.reshape(-1, stacked.shape[-1]) @ self._incidence).reshape(*stacked.shape[:-1], -1)

    @cached_property
    def _incidence(self) -> sp.csr_array:
        places = self._terms[2].ravel()
        return sp.csr_array((np.ones(len(places)), (np.arange(len(places)), places)))[
            :, : len(self.term_nodes)
        ]

    def concave_terms(self, signed: Array) -> Array:
        """What eq. 29 keeps of the terms, by signal (..., K, T), for coefficients of the informations.

        An information is concave in a signal that it wants, and convex in one that interferes. So a gain
        keeps its first log-det if it wants the signal, and a loss keeps its second if the signal interferes.
        """
        gains, losses = np.maximum(signed, 0)[..., None, :], np.maximum(-signed, 0)[..., None, :]
        return self.on_terms(gains * self.wanted.T, losses * self.interference.T)

    @cached_property
    def mixing(self) -> Array:
        """The pieces as sums of the terms: (P, T)."""
        return np.ascontiguousarray(self.on_terms(self.pieces, -self.pieces))

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.term_nodes, self.masks > 0, np.full(len(self.masks), -1), sp.csr_array(self.mixing))

    @cached_property
    def terms_in_any_order(self) -> Terms:
        """Two for each information. The engine finds those that are the same in each order."""
        assert self.ordered is not None
        fixed, after = self.fixed_interference, np.where(self.ordered, self.wanted.argmax(axis=1), -1)
        # Any other measure is one term, so its second is empty.
        is_two = np.ones(len(after), bool) if self.measures is None else self.measures == Measure.INFORMATION
        return Terms(
            np.tile(self.nodes, 2),
            np.vstack([fixed | self.wanted, fixed & is_two[:, None]]),
            np.concatenate([after, np.where(is_two, after, -1)]),
            sp.csr_array(np.hstack([self.pieces, -self.pieces])),
        )

    @cached_property
    def firsts(self) -> Array:
        """Each rate's first piece."""
        return np.searchsorted(self.owners, np.arange(self.count))

    @cached_property
    def even_shares(self) -> Array:
        """Multipliers on the pieces that add up to 1 in each rate: (P,)."""
        return 1 / np.bincount(self.owners)[self.owners]

    @cached_property
    def credit(self) -> Array:
        """How much of each rate is gained by each signal's informations: (R, K)."""
        return (
            np.add.reduceat(self.even_shares[:, None] * np.maximum(self.pieces, 0), self.firsts) @ self.wanted
        )

    def least(self, pieces: Array) -> Array:
        """Values (..., P) of the pieces as rates (..., R)."""
        return pieces if self.is_smooth else np.minimum.reduceat(pieces, self.firsts, axis=-1)

    def by_rate(self, pieces: Array) -> Array:
        """Values (..., P) of the pieces, added up in each rate."""
        return np.add.reduceat(pieces, self.firsts, axis=-1)

    def rates(
        self, gains: Array, factors: Array, *, has_carriers: bool = False, durations: Array | None = None
    ) -> Array:
        """For unit-noise channels (..., nodes, m, n) and factors (..., K, n, r): shape (..., R).

        With carriers, the last of the leading axes is theirs, and each information is a mean over it; or
        else a sum with the `durations` as weights.
        """
        assert not self.remainders
        informations = self.informations(gains, factors)
        if durations is not None:
            informations = durations @ (informations if has_carriers else informations[..., None, :])
        elif has_carriers:
            informations = informations.mean(axis=-2)
        return self.least(informations @ self.pieces.T)

    def informations(self, gains: Array, factors: Array) -> Array:
        """For the same arguments: shape (..., I)."""
        heard, masks = apply_stack(gains, side_by_side(factors)), self.masks.repeat(factors.shape[-1], axis=1)
        if self.measures is not None:
            return over_streams(self.measures, heard[..., self.nodes, :, :], self.wanted, self.interference)
        if heard.shape[-2] == 1:
            log_dets = np.log1p(np.vecdot(squared(heard)[..., self.term_nodes, 0, :], masks))
        else:
            log_dets = log_det_of_identity_plus(heard[..., self.term_nodes, :, :] * masks[:, None, :])
        log_dets = np.concatenate([log_dets, np.zeros_like(log_dets[..., :1])], axis=-1)
        informations = log_dets[..., self._terms[2][0]] - log_dets[..., self._terms[2][1]]
        return np.where(np.asarray(factors.any(axis=(-2, -1))) @ self.wanted.T, informations, 0.0)

    @cached_property
    def roles(self) -> "Roles":
        # A dispersion only corrects an information, and says nothing of whom a signal is for.
        tells = self.measures != Measure.DISPERSION
        gains, loses = (self.pieces > 0).any(axis=0) & tells, (self.pieces < 0).any(axis=0) & tells
        at_node = sp.csr_array((np.ones(len(self.nodes)), (self.nodes, np.arange(len(self.nodes)))))
        # Nor does a received power, where the signal is for a node that decodes it.
        is_power = np.broadcast_to(self.measures == Measure.POWER, gains.shape)
        has_decoder = (gains & ~is_power) @ self.wanted
        pairs = (
            (gains, self.wanted & ~(is_power[:, None] & has_decoder)),
            (loses, self.wanted),
            (gains, self.interference),
            (loses, self.interference),
        )
        return Roles(*((at_node @ (np.reshape(sign, (-1, 1)) & signals)).T > 0 for sign, signals in pairs))


@dataclass(frozen=True, eq=False)
class Roles:
    """What each signal is to each node, as boolean arrays (K, nodes). Starting points are built from it."""

    serves: Array
    leaks_to: Array
    disturbs: Array
    jams: Array

    @cached_property
    def only_jams(self) -> Array:
        return np.asarray(self.jams.any(axis=1) & ~self.serves.any(axis=1))

    @cached_property
    def audiences(self) -> Array:
        """As numbers (2, K, nodes): whom a signal serves, or else jams; and whom it leaks to."""
        own = np.where(self.only_jams[:, None], self.jams, self.serves)
        return np.stack([own, self.leaks_to]).astype(float)
