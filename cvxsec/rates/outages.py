"""The level that one antenna's SINR passes at an outage, under Gaussian fading.

An SINR above g is a quadratic form X = c + sum_i (lambda_i |w_i|^2 + 2 Re(l_i w_i)) above 0, in independent
w_i ~ CN(0, 1). Its chance is one integral of the characteristic function (Gil-Pelaez, 1951).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from cvxsec.channels.uncertainty import error_root
from cvxsec.numerics.linalg import TINY, Array, adjoint, energy, side_by_side, squared, triangular_root
from cvxsec.rates.balls import Question
from cvxsec.rates.streams import of_sinr

# Each panel of the integral doubles in length. So many nodes on each give the chance to about 1e-10.
_NODES, _WEIGHTS = legendre.leggauss(16)
_DEGREES = np.arange(len(_NODES))
# Takes a function at the nodes to its Legendre coefficients, each times 2 i^degree.
_TO_MOMENTS = _WEIGHTS[:, None] * legendre.legvander(_NODES, _DEGREES[-1]) * (2 * _DEGREES + 1) * 1j**_DEGREES
# The integral ends where the characteristic function has fallen to this; at the latest after so many panels.
_NEGLIGIBLE, _MOST_PANELS = 1e-10, 80
# The relative accuracy of a level; and a bracket so narrow that the form's mean would drown in rounding.
_ACCURACY, _AS_GOOD_AS_KNOWN = 1e-9, 1e-8
# So many entries are worked on at a time, for each panel and node.
_CHUNK = 2_000
# Distances from the first pole, in the inverse of the form's deviation, among which a saddlepoint is sought.
_TILTS, _POLISHES = np.geomspace(1e-9, 1e3, 100), 4


class _Form(NamedTuple):
    """X, in units of its standard deviation: (Q, 1, 1), and twice (Q, 1, eigenvalues)."""

    constant: Array
    eigenvalues: Array
    linear: Array  # |l_i|^2

    @property
    def mean(self) -> Array:
        return np.asarray(self.constant[:, 0] + self.eigenvalues.sum(axis=2))

    def cumulant(self, s: Array) -> Array:
        """log E exp(s X), for s (Q, any)."""
        pivots = 1 - s[..., None] * self.eigenvalues
        return np.asarray(
            s * (self.constant[:, 0] + s * (self.linear / pivots).sum(axis=2)) - np.log(pivots).sum(axis=2)
        )

    def saddlepoint_score(self) -> Array:
        """r + log(u / r) / r, as in engine/terms/tilt.h. Newton's method polishes the best of some tilts."""
        signs = np.where(self.mean < 0, 1, -1)
        tilts = signs / ((signs * self.eigenvalues[:, 0]).max(axis=1, keepdims=True, initial=0) + _TILTS)
        s = np.take_along_axis(tilts, self.cumulant(tilts).argmin(axis=1, keepdims=True), 1)
        for _ in range(_POLISHES):
            inverses = 1 / (1 - s[..., None] * self.eigenvalues)
            first = (self.linear * s[..., None] * (1 + inverses) + self.eigenvalues) * inverses
            second = ((2 * self.linear * inverses + self.eigenvalues**2) * inverses**2).sum(axis=2)
            s = s - (self.constant[:, 0] + first.sum(axis=2)) / second
        r = signs * np.sqrt(-2 * self.cumulant(s))
        return np.asarray(r + np.log(s * np.sqrt(second) / r) / r)[:, 0]

    def chance_above_zero(self) -> Array:
        """1/2 + the integral of Im E exp(i t X) / (pi t), by Filon's method, which any oscillation suits."""
        edges = 0.5 / (1 + np.abs(self.mean)) * 2.0 ** np.arange(_MOST_PANELS)
        panels = int((self.cumulant(1j * edges).real > np.log(_NEGLIGIBLE)).sum(axis=1).max())
        halves = np.hstack([edges[:, :1], edges[:, :panels]])[..., None] / 2
        middles = halves * np.r_[1, [3] * panels][:, None]
        t = middles + halves * _NODES
        logs = self.cumulant(1j * t.reshape(len(t), -1)).reshape(t.shape)
        # On the first panel only the imaginary part is finite, and it does not oscillate.
        first = (np.exp(logs[:, 0]).imag * halves[:, 0] / t[:, 0]) @ _WEIGHTS
        turns = (logs[:, 1:, -1:] - logs[:, 1:, :1]).imag / (2 * _NODES[-1])
        smooth = np.exp(logs[:, 1:] - 1j * turns * _NODES) / (3 + _NODES)
        bessels = special.spherical_jn(_DEGREES, np.abs(turns)) * np.where(turns < 0, -1, 1) ** _DEGREES
        return np.asarray(0.5 + (first + ((smooth @ _TO_MOMENTS).imag * bessels).sum(axis=(1, 2))) / np.pi)


class _Heard(NamedTuple):
    """x = mean + w spread, for Q questions. Zeros pad them to one shape."""

    mean: Array  # (Q, 1, columns)
    spread: Array  # (Q, rows, columns)
    is_wanted: Array  # (Q, 1, columns)
    above: Array  # (Q,): the chance that the SINR exceeds the level

    @classmethod
    def of(cls, questions: Sequence[Question]) -> "_Heard":
        each = list(map(_columns, questions))
        rows, columns = np.max([spread.shape for _, spread, _ in each], axis=0)
        mean, spread = (np.zeros((len(each), x, columns), complex) for x in (1, rows))
        above = np.array([chance_above(x.node.outage, x.side) for x in questions])
        found = cls(mean, spread, np.zeros(mean.shape, bool), above)
        for i, parts in enumerate(each):
            for padded, part in zip(found, parts):
                padded[i, : len(part), : part.shape[1]] = part
        return found

    def take(self, rows: Array) -> "_Heard":
        return _Heard(*(x[rows] for x in self))

    def form(self, sinrs: Array) -> _Form:
        signs = np.where(self.is_wanted, 1, -sinrs[:, None, None])
        values, vectors = np.linalg.eigh(self.spread * signs @ adjoint(self.spread))
        linear = squared(self.mean * signs @ adjoint(self.spread) @ vectors)
        constant = (squared(self.mean) * signs).sum(axis=2, keepdims=True) - sinrs[:, None, None]
        deviation = np.sqrt((values[:, None] ** 2 + 2 * linear).sum(axis=2, keepdims=True)) + TINY
        return _Form(constant / deviation, values[:, None] / deviation, linear / deviation / deviation)

    def bracket(self) -> tuple[Array, Array]:
        """By the concentration of a Gaussian's norm, and by how seldom that norm is near 0."""
        rare = np.minimum(self.above, 1 - self.above) / 4
        (centre, spread), (other, more) = (
            [np.sqrt(energy(x * own)) for x in (self.mean, self.spread)]
            for own in (self.is_wanted, ~self.is_wanted)
        )
        reach = 1 + np.sqrt(-np.log(rare))
        weakest = np.maximum(np.maximum(centre - reach * spread, 0) ** 2, rare / 3 * (centre**2 + spread**2))
        return (
            weakest / (1 + (other + reach * more) ** 2),
            (centre + reach * spread) ** 2 / (1 + np.maximum(other - reach * more, 0) ** 2),
        )

    def sinrs(self) -> tuple[Array, Array]:
        """The levels, and which of them scatter at all."""
        from scipy.optimize.elementwise import find_root

        def error(logs: Array, rows: Array) -> Array:
            chances = self.take(rows).form(np.exp(logs)).chance_above_zero()
            return np.asarray(special.ndtri(np.clip(chances, _NEGLIGIBLE, 1 - _NEGLIGIBLE)) - scores[rows])

        (low, high), scores = self.bracket(), special.ndtri(self.above)
        found, scatters = (low + high) / 2, (high > low * (1 + _AS_GOOD_AS_KNOWN)) & (low > TINY)
        if len(rows := np.flatnonzero(scatters)):
            ends, tolerances = np.log([low[rows], high[rows]]), {"xatol": _ACCURACY, "fatol": _ACCURACY * 100}
            found[rows] = np.exp(find_root(error, tuple(ends), args=(rows,), tolerances=tolerances).x)
        return found, scatters


def _columns(question: Question) -> tuple[Array, Array, Array]:
    node, factors, wanted, interference, *_ = question
    columns = side_by_side(factors)
    is_wanted, is_heard = (x.repeat(factors.shape[-1]) for x in (wanted, wanted | interference))
    used = is_heard & columns.any(axis=0)
    used[0] |= not used.any()
    columns = columns[:, used] * is_heard[used]
    spread = triangular_root(np.sqrt(node.variance) * error_root(node, columns))
    return node.mean @ columns, spread, is_wanted[None, used]


def _in_chunks(questions: Sequence[Question], work: Any) -> Array:
    size = max(
        1, _CHUNK // max((min(x.factors[:, 0].size, x.factors.shape[1]) for x in questions), default=1)
    )
    each = (work(_Heard.of(questions[i : i + size])) for i in range(0, len(questions), size))
    return np.concatenate([np.zeros(0), *each])


def chance_above(outage: float, side: int) -> float:
    return outage if side > 0 else 1 - outage


def levels(questions: Sequence[Question]) -> Array:
    """For each, its measure at the SINR that is passed on the bad side with the node's outage."""
    sinrs = _in_chunks(questions, lambda heard: heard.sinrs()[0])
    return np.array([of_sinr(x.measure, g) for x, g in zip(questions, sinrs)])


def saddlepoint_scores(questions: Sequence[Question]) -> Array:
    """For each, the score z at which engine/terms/tilt.h gives that level; NaN if nothing scatters."""

    def scores(heard: _Heard) -> Array:
        sinrs, scatters = heard.sinrs()
        found = np.full(len(sinrs), np.nan)
        found[scatters] = heard.take(scatters).form(sinrs[scatters]).saddlepoint_score()
        return found

    return _in_chunks(questions, scores)
