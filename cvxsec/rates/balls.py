"""Informations at their worst over a ball of channels.

At one antenna the worst case is exact. At several, the chain rule splits an information into the eigenvectors
of the wanted covariance, strongest first and with the later ones as noise, and each takes its own worst case.
A node that must hear a stream first fixes its MMSE filter for the estimate, which leaves one antenna.
A received power is exact at any antennas. The other measures are bounded through the information.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cvxsec.channels.uncertainty import error_root
from cvxsec.model.leaves import Measure
from cvxsec.numerics.linalg import Array, adjoint, outer, side_by_side, triangular_root
from cvxsec.rates.s_lemma import extreme_ratio
from cvxsec.rates.streams import of_information

# An eigenvector this far below the strongest amplitude is rounding, and no stream.
_NO_STREAM = 1e-13
# Where an error is heard at this amplitude, the noise is lost in rounding. A cruder bound then serves.
_LARGEST_ERROR = 1e8


class Question(NamedTuple):
    """How high (side 1) or low (side -1) an information can be. The signals are boolean masks."""

    node: Any  # a `Ball`, or a `Fading` at an outage; at unit noise
    factors: Array  # (K, n_t, r)
    wanted: Array
    interference: Array
    side: int
    measure: int = Measure.INFORMATION


class _Stream(NamedTuple):
    """The arguments of `extreme_ratio`."""

    heard: Array
    reach: Array
    wanted: Array
    interference: Array
    radius: float
    side: int


def guarantees(questions: Sequence[Question]) -> Array:
    """For each, a value that no channel in the ball passes."""
    return np.array(list(map(_as_measure, questions, _informations(questions))))


def _as_measure(question: Question, information: float) -> float:
    if question.measure in (Measure.INFORMATION, Measure.POWER):
        return float(np.expm1(information)) if question.measure else information
    amplitudes = np.linalg.svd(side_by_side(question.factors[question.wanted]), compute_uv=False)
    streams = min(len(question.node.estimate), int(np.sum(amplitudes > _NO_STREAM * amplitudes[0])))
    a, b, c = of_information(question.measure, question.side, streams)
    return float(a * information + b * np.expm1(c * information))


def _informations(questions: Sequence[Question]) -> Array:
    found, alike = np.zeros(len(questions)), dict[tuple[int, ...], list[tuple[int, _Stream]]]()
    for i, question in enumerate(questions):
        if not question.factors[question.wanted].any():
            continue
        reach = error_root(
            question.node, side_by_side(question.factors[question.wanted | question.interference])
        )
        if question.node.radius * float(np.abs(reach).max()) > _LARGEST_ERROR:
            found[i] = _without_cover(question) if question.side > 0 else 0
            continue
        for stream in _streams(question):
            alike.setdefault((*stream.heard.shape, len(stream.reach)), []).append((i, stream))
    for listed in alike.values():
        owners, streams = zip(*listed)
        np.add.at(found, list(owners), np.log1p(extreme_ratio(*map(np.array, zip(*streams)))))
    return found


def _without_cover(question: Question) -> float:
    """As if nothing interfered, and each stream were as strong as the strongest can be."""
    ball, wanted = question.node, side_by_side(question.factors[question.wanted])
    heard, reach = (float(np.linalg.norm(x, 2)) for x in (ball.estimate @ wanted, error_root(ball, wanted)))
    streams = min(len(ball.estimate), int(np.linalg.matrix_rank(wanted)))
    return streams * 2 * float(np.log(np.hypot(1, heard + ball.radius * reach)))


def _streams(question: Question) -> Iterator[_Stream]:
    ball, factors, wanted, _, side, measure = question
    columns = side_by_side(factors).astype(complex)
    own, B = (x.repeat(factors.shape[-1]) for x in (wanted, question.interference))
    if len(ball.estimate) > 1:
        _, amplitudes, turn = np.linalg.svd(columns[:, own])
        columns[:, own] = columns[:, own] @ adjoint(turn)
    # An error outside the span of the signals changes nothing.
    Y, A = ball.estimate @ columns, triangular_root(error_root(ball, columns))
    if measure == Measure.POWER:
        # With its rows end to end, a node is one antenna that hears all of its power.
        Y, A, own, B = Y.reshape(1, -1), np.kron(np.eye(len(Y)), A), np.tile(own, len(Y)), np.tile(B, len(Y))
    if len(Y) == 1:
        yield _Stream(Y, A, own, B, ball.radius, side)
        return
    for place in np.flatnonzero(own)[: np.sum(amplitudes > _NO_STREAM * amplitudes[0])][::-1]:
        rows, W = Y, np.arange(len(B)) == place
        if side < 0:
            mmse = np.linalg.solve(np.eye(len(Y)) + outer(Y[:, B]), Y[:, W])
            rows = adjoint(mmse / np.linalg.norm(mmse) if mmse.any() else np.eye(len(Y), 1)) @ Y
        yield _Stream(rows, A, W, B, ball.radius, side)
        B = B | W
