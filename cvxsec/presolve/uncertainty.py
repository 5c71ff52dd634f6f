"""What an instance knows of its uncertain nodes, and the errors that a design is made on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from cvxsec.channels.multicarrier import AnyChannel
from cvxsec.channels.nodes import noises
from cvxsec.channels.uncertainty import (
    Ball,
    Fading,
    centre_of,
    error_root,
    gaussian,
    has_exact_level,
    is_uncertain,
    kind_of,
    on_each_carrier,
    stacked,
)
from cvxsec.numerics.linalg import Array, adjoint, gram, matrix_power, triangular_root
from cvxsec.rates.formula import Formula
from cvxsec.rates.uncertain import Located, Side, located, reported_rates

# Samples for a mean: to compare starts, and to design on. Of a user's draws, up to the third are used.
_COARSE_SAMPLES, _SAMPLES, _MOST_DRAWS = 64, 1024, 4096
# With 8 samples for each transmit antenna, a design loses over 1% on fresh ones.
_SAMPLES_AN_ANTENNA = 32
# For an outage, as many as put so many beyond its level; but no more than have so many entries in all.
_COARSE_IN_OUTAGE, _IN_OUTAGE, _MOST_NUMBERS = 12, 205, 8_000_000
# Up to so many Gaussian entries, a node's moments cost less than its samples.
_MOST_ENTRIES = 320
# Nearer than this to an outage of 1/2, the saddlepoint is too near 0 for its derivatives, and few samples do.
_CENTRAL = 0.25
# The cuts that a ball keeps for each dimension, at least, and at most.
_CUTS_A_DIMENSION, _LEAST_CUTS, _MOST_CUTS = 3, 8, 64
# An error heard at this amplitude leaves no secrecy, and a stronger one would drown the noise in rounding.
_LARGEST_ERROR = 1e6


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """For B problems whose nodes have the same kinds of error. A place is a node's among the instance's."""

    channels: tuple[AnyChannel, ...]  # the user's
    numbers: list[int]  # the user's number of each place
    basis: Array  # (n_t, n): the instance's gains are channels times this
    seed: int = 0
    is_coarse: bool = False  # whether there are only enough samples to tell local optima apart
    tails: Mapping[Side, Array] = field(
        default_factory=dict
    )  # (B,): the samples whose mean stands for a level
    given_up: Mapping[Side, Array] = field(default_factory=dict)  # (B, samples): those that do not count

    scores: Mapping[Side, Array] = field(default_factory=dict)  # (B, C): as in engine/terms/tilt.h

    def take(self, rows: Array) -> "Uncertainty":
        taken: dict[str, Any] = {
            name: {side: x[rows] for side, x in getattr(self, name).items()}
            for name in ("tails", "given_up", "scores")
        }
        return replace(self, channels=tuple(self.channels[i] for i in rows), **taken)

    @cached_property
    def nodes(self) -> list[dict[int, Located]]:
        """Each problem's, by place. With hardware, only their errors mean anything."""
        return [located(x.with_bare_errors(), self.numbers) for x in self.channels]

    @cached_property
    def kinds(self) -> dict[int, Ball | Fading]:
        return {place: kind_of(node) for place, (node, _) in self.nodes[0].items()}

    def rates(self, formula: Formula, plain: AnyChannel, factors: Array) -> Array:
        """As they would be reported, for an instance's factors (C, K, n, r)."""
        return reported_rates(formula, plain, self.numbers, self.basis @ factors).rates

    def shapes(self, place: int) -> Array:
        """A ball's errors are E times these, for |E| <= 1: (B, C, n, n)."""
        size = self.basis.shape[1]

        def shape(ball: Any) -> Array:
            if not is_uncertain(ball):
                return np.zeros((size, size))
            root = triangular_root(error_root(ball, self.basis))
            return root * min(ball.radius, _LARGEST_ERROR / (float(np.abs(root).max()) or 1))

        return np.array([list(map(shape, on_each_carrier(x[place].node))) for x in self.nodes], complex)

    def is_gaussian(self, place: int) -> bool:
        """Whether the engine takes the node by its mean and its covariance."""
        return has_moments(self.nodes[0][place].node, self._link_entries(place))

    def _link_entries(self, place: int) -> int:
        link = self.channels[0].linked_errors(self.numbers[place])
        return 0 if link is None else link[1].shape[-1]

    def samples(self, place: int) -> tuple[Array, Array | None]:
        """A fading node's errors (B, N, C, m, n); and (B, N, C, m, M) of a link that turns with phases.

        If it `is_gaussian`, they are the fewest that have its moments.
        """
        number, node, linked = self.numbers[place], self.nodes[0][place].node, self._link_entries(place)
        count, own, links = count_of(node, is_coarse=self.is_coarse, linked=linked), [], []
        drawn = _sigma_points if self.is_gaussian(place) else self._drawn
        for channel, nodes in zip(self.channels, self.nodes):
            node, link = nodes[place].node, channel.linked_errors(number)
            own.append(drawn(node if link is None else link[0], count, number, 0) @ self.basis)
            links += [] if link is None else [drawn(link[1], count, number, 1)]
        return np.array(own), np.array(links) if links else None

    def has_draws(self, place: int) -> bool:
        """Whether the node is given by draws, on any carrier."""
        return any(getattr(x, "draws", None) is not None for x in on_each_carrier(self.nodes[0][place].node))

    def draws_of(self, plain: AnyChannel, place: int) -> Array:
        """The errors (N, C, m, n) that `samples` takes from a node's draws, on another such channel."""
        number, count = self.numbers[place], count_of(self.nodes[0][place].node, is_coarse=self.is_coarse)
        node = plain.nodes[number]
        given = [x if getattr(x, "draws", None) is not None else centre_of(x) for x in on_each_carrier(node)]
        amplitudes = np.sqrt(noises(plain)[number])
        errors = self._drawn(stacked(given) if amplitudes.ndim else given[0], count, number, 0)
        return np.asarray(errors / amplitudes[..., None, None] @ self.basis)

    def _drawn(self, node: Any, count: int, number: int, link: int) -> Array:
        each = enumerate(on_each_carrier(node))
        return np.stack([_errors(x, count, [self.seed, number, c], link) for c, x in each], axis=1)


def has_moments(node: Any, linked: int = 0) -> bool:
    """Whether its mean and its covariance stand for it. `linked` more entries are those of a turning link."""
    each = filter(is_uncertain, on_each_carrier(node))
    return (
        all(has_exact_level(x) and abs(x.outage - 0.5) >= _CENTRAL for x in each)
        and node.shape[-1] + linked <= _MOST_ENTRIES
    )


def count_of(node: Any, *, is_coarse: bool = False, linked: int = 0) -> int:
    """The samples or cuts that stand for a node on each carrier."""
    if has_moments(node, linked):
        return int(node.shape[-1] + linked + 1)
    each, kind = on_each_carrier(node), kind_of(node)
    antennas = kind.shape[1]
    if isinstance(kind, Ball):
        return int(np.clip(_CUTS_A_DIMENSION * antennas, _LEAST_CUTS, _MOST_CUTS))
    draws = [len(x.draws) if x.draws is not None else np.inf for x in each if is_uncertain(x)]
    if kind.outage is not None:
        beyond = _COARSE_IN_OUTAGE if is_coarse else _IN_OUTAGE
        count = max(
            min(beyond / min(kind.outage, 1 - kind.outage), _MOST_NUMBERS / kind.mean.size), 2 * antennas
        )
    elif is_coarse:
        count = max(_COARSE_SAMPLES / len(each), 2 * antennas)
    else:
        most = _SAMPLES if np.isinf(max(draws)) else _MOST_DRAWS
        count = min(max(most / len(each), _SAMPLES_AN_ANTENNA * antennas), _MOST_DRAWS)
    return int(min(count, max(draws)))


def kind_key(channel: AnyChannel, number: int, node: Any) -> Any:
    """Problems whose nodes have equal keys can share an `Uncertainty`."""
    kind, counts = kind_of(node), (count_of(node), count_of(node, is_coarse=True))
    draws = getattr(kind, "draws", None)
    is_turning = channel.linked_errors(number) is not None
    fading = getattr(kind, "outage", None), draws is None or len(draws), has_moments(node)
    return number, type(kind), counts, is_turning, fading


def _sigma_points(node: Any, count: int, number: int, link: int) -> Array:
    """Columns of a Fourier matrix have the mean 0, and are orthogonal. A turning link takes the last."""
    size = node.shape[-1]
    white = np.exp(2j * np.pi / count * np.outer(np.arange(count), np.arange(size) + (-size if link else 1)))
    return np.stack([_coloured(x, white) for x in on_each_carrier(node)], axis=1)[:, :, None]


def _coloured(node: Any, white: Array) -> Array:
    return (
        np.sqrt(node.variance) * adjoint(error_root(node, adjoint(white)))
        if is_uncertain(node)
        else 0 * white
    )


def _errors(node: Any, count: int, key: list[int], link: int) -> Array:
    """The samples less their centre. Both links of a node take the same draws, and other Gaussian samples."""
    if not is_uncertain(node):
        return np.zeros((count, *node.shape))
    if node.draws is not None:
        chosen = np.random.default_rng(key).permutation(len(node.draws))
        return np.asarray(node.draws[np.resize(chosen, count)] - node.mean)
    white = gaussian(np.random.default_rng([*key, link]), (count, *node.shape))
    # A design would exploit the samples' chance mean and correlation, so those are taken out.
    rows = (white - white.mean(axis=0)).reshape(-1, node.shape[1])
    if len(rows) >= 2 * node.shape[1]:
        rows = rows @ matrix_power(gram(rows) / len(rows), -0.5)
    return np.asarray(node.mixed(_coloured(node, rows).reshape(white.shape)))
