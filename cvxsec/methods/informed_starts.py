"""Starts with a purpose: from a relaxation's optimum, from each signal alone, and one stream away."""

from typing import NamedTuple

import numpy as np

from cvxsec.methods.result import Result, widen
from cvxsec.methods.settings import Multistart, Starts
from cvxsec.methods.starts import (
    Audiences,
    at_full_power,
    in_use,
    noise_level,
    random_start,
    stream_counts,
    strongest_first,
    warm_start,
)
from cvxsec.numerics.linalg import (
    TINY,
    Array,
    adjoint,
    energy,
    flatten,
    matrix_power,
    outer,
    psd_factor,
    side_by_side,
)
from cvxsec.presolve.instance import Instance
from cvxsec.presolve.tangents import lagrangian_at


class Candidates(NamedTuple):
    """Starts for the problems of a batch, any number for each."""

    owners: Array
    factors: Array

    @classmethod
    def for_all(cls, starts: list[Array]) -> "Candidates":
        """From factors that each hold a start for every problem."""
        return cls.joined([cls(np.arange(len(start)), start) for start in starts])

    @classmethod
    def joined(cls, parts: list["Candidates"]) -> "Candidates":
        columns = max(part.factors.shape[-1] for part in parts)
        owners, factors = zip(*((part.owners, widen(part.factors, columns)) for part in parts))
        return cls(np.concatenate(owners), np.concatenate(factors))

    def take(self, rows: Array | slice) -> "Candidates":
        return Candidates(self.owners[rows], self.factors[rows])


def ranks_by_owner(owners: Array, values: Array, last: Array | None = None) -> Array:
    """Each entry's place among its owner's, from the highest value. Those marked `last` follow all others."""
    order = np.lexsort((-values, np.zeros(len(owners)) if last is None else last | np.isinf(values), owners))
    ranks = np.empty(len(owners), int)
    ranks[order] = np.arange(len(owners)) - np.searchsorted(owners[order], owners[order])
    return ranks


def from_relaxation(instance: Instance, relaxed: Array) -> list[Array]:
    """The relaxed optimum. If it has a known signal: with that given to each block, or all shared anew."""
    if instance.carriers > 1:
        return [instance.join(x) for x in from_relaxation(instance.apart, instance.split(relaxed))]
    covariances, count = outer(relaxed), instance.formula.count
    data = np.zeros((instance.batch, instance.blocks, *covariances.shape[2:]), covariances.dtype)
    data[:, :count] = covariances[:, :count]
    guesses = [data]
    if covariances.shape[1] > count:
        hosts = np.unique(np.linspace(0, instance.blocks - 1, Multistart.MOST_HOSTS).round().astype(int))
        guesses = [
            data + host[:, None, None] * covariances[:, -1:] for host in np.eye(instance.blocks)[hosts]
        ]
        total, seeds = covariances.sum(axis=1), range(1, 1 + Multistart.RESHUFFLES)
        guesses += [_shared_anew(total, random_start(instance, seed)) for seed in seeds]
    return [psd_factor(guess) for guess in guesses]


def _shared_anew(total: Array, factors: Array) -> Array:
    """Covariances with the given sum, shared out as the factors share theirs."""
    whitener = psd_factor(total) @ matrix_power(outer(factors).sum(axis=1), -0.5)
    return outer(whitener[:, None] @ factors)


def uniform_power(instance: Instance) -> Array:
    size = instance.dimension
    identity = np.eye(size, dtype=instance.gains.dtype) / np.sqrt(size * instance.blocks)
    return np.tile(identity, (instance.batch, instance.blocks, 1, 1))


def each_alone(instance: Instance) -> list[Array]:
    """For each signal that serves a node, its own best beams. The others are faint, and free to grow."""
    counts, (own, leak, *_) = stream_counts(instance), Audiences.of(instance)
    columns, serves = counts.max(), instance.formula.roles.serves.any(axis=1)
    values, beams = _best_beams(
        own - leak, leak + noise_level(instance, 1) * np.eye(instance.dimension), columns
    )
    beams = beams * np.sqrt(np.where(values > 0, 1, Starts.FAINT) * in_use(counts, columns))[:, :, None, :]
    faint = Starts.FAINT / (1 + instance.loudest)
    starts = []
    for is_alone in np.eye(instance.blocks, dtype=bool)[serves]:
        powers = np.where(is_alone, 1, np.where(serves, faint[:, None], Starts.JAMMING / counts))
        starts.append(at_full_power(beams * np.sqrt(powers)[:, :, None, None], instance))
    return starts


def _best_beams(gain: Array, cost: Array, count: int) -> tuple[Array, Array]:
    """The largest generalised eigenvalues of (gain, cost), and their vectors at unit length."""
    whitener = np.linalg.inv(np.linalg.cholesky(cost))
    values, vectors = np.linalg.eigh(whitener @ gain @ adjoint(whitener))
    return values[..., : -count - 1 : -1], _unit_columns(adjoint(whitener) @ vectors[..., : -count - 1 : -1])


def _unit_columns(beams: Array) -> Array:
    return beams / np.sqrt(energy(beams.swapaxes(-1, -2), 1) + TINY)[..., None, :]


def _streams_of(own: Array, factors: Array) -> tuple[Array, Array, Array]:
    """For each column: the power that its nodes hear, its own power, and whether it counts as a stream."""
    heard, powers = (factors.conj() * (own @ factors)).real.sum(axis=2), energy(factors.swapaxes(2, 3), 1)
    is_strong = powers > Multistart.SERVED * powers.sum(axis=(1, 2), keepdims=True)
    return heard, powers, is_strong | (heard > Multistart.HEARD)


def streams_served(instance: Instance, factors: Array) -> Array:
    """How many each block has: (B, K)."""
    return _streams_of(Audiences.of(instance).own, strongest_first(factors))[2].sum(axis=2)


def only_served(instance: Instance, factors: Array) -> Array:
    """Without the columns that have all but faded, which would slow Newton's method."""
    factors = strongest_first(factors)
    return factors * _streams_of(Audiences.of(instance).own, factors)[2][:, :, None, :]


def one_stream_away(instance: Instance, factors: Array) -> Candidates:
    """The point with one stream dropped, added, or both; each with beams made anew for its streams."""
    counts, audiences = stream_counts(instance), Audiences.of(instance)
    columns = max(counts.max(), min(factors.shape[-1], instance.dimension))
    factors = widen(strongest_first(factors), columns)
    heard, powers, served = _streams_of(audiences.own, factors)
    # A stream is known by the row through which its node hears it. The others must keep out of that row.
    rows = audiences.own @ factors * (served / np.sqrt(np.maximum(heard, TINY)))[:, :, None, :]

    work = instance.blocks * instance.dimension**3 * instance.formula.copies
    most = int(np.clip(Multistart.MOVES_WORK / work, Multistart.LEAST_MOVES, Multistart.MOVES))
    owners, dropped, added = _moves(served, counts * audiences.own.any(axis=(2, 3)), heard, most)
    part, moves = instance.take(owners), np.arange(len(owners))
    kept = served[owners] & (np.arange(served[0].size).reshape(served[0].shape) != dropped[:, None, None])
    rows, powers, own = rows[owners] * kept[:, :, None, :], powers[owners] * kept, audiences.own[owners]
    noise = noise_level(part, kept.sum(axis=(1, 2)) + 1) * np.eye(instance.dimension) + audiences.leak[owners]

    adding = moves[added >= 0]
    block, place = added[adding], kept[adding, added[adding]].argmin(axis=1)
    crowd = noise[adding, block] + outer(side_by_side(rows[adding]))
    beam = _best_beams(own[adding, block], _confined(instance, crowd, block), 1)[1]
    row = (own[adding, block] @ beam)[..., 0]
    rows[adding, block, :, place] = row / np.sqrt(np.abs(np.vecdot(beam[..., 0], row)) + TINY)[:, None]
    powers[adding, block, place] = (powers[adding].sum(axis=(1, 2)) + TINY) / np.maximum(
        kept[adding].sum(axis=(1, 2)), 1
    )

    roles = instance.formula.roles
    disturbs = (roles.disturbs @ roles.serves.T & ~np.eye(instance.blocks, dtype=bool)).astype(float)
    crowds = (disturbs @ outer(rows).reshape(*rows.shape[:2], instance.dimension**2)).reshape(noise.shape)
    beams = np.linalg.solve(_confined(instance, noise + crowds, slice(None)), rows)
    return Candidates(owners, at_full_power(_unit_columns(beams) * np.sqrt(powers)[:, :, None, :], part))


def _moves(served: Array, counts: Array, heard: Array, most: int) -> tuple[Array, Array, Array]:
    """For each move: its problem, the column that it drops, and the block that gains one. -1 is none.

    Single moves come before swaps, and weak streams are dropped before strong ones.
    """
    batch, blocks, columns = served.shape
    can_drop = np.column_stack([np.ones(batch, bool), served.reshape(batch, -1)])
    from_block = np.append(-1, np.arange(blocks).repeat(columns))
    has_room = (
        served.sum(axis=2)[:, None, :] - (from_block[:, None] == np.arange(blocks)) < counts[:, None, :]
    )
    can_add = np.concatenate([np.ones((*can_drop.shape, 1), bool), has_room], axis=2)
    possible = can_drop[:, :, None] & can_add
    possible[:, 0, 0] = False
    possible[served.sum(axis=(1, 2)) <= 1, :, 0] = False
    # A block that has all its streams would only get the same one back.
    is_full = served.sum(axis=2) >= counts
    possible[:, 1:, 1:] &= ~((from_block[1:, None] == np.arange(blocks)) & is_full[:, None, :])
    owners, dropped, added = np.nonzero(possible)
    strength = np.column_stack([np.zeros(batch), heard.reshape(batch, -1)])[owners, dropped]
    ranks = ranks_by_owner(owners, -strength, (dropped > 0) & (added > 0))
    kept = np.argsort(ranks, kind="stable")[: np.sum(ranks < most)]
    return owners[kept], dropped[kept] - 1, added[kept] - 1


def _confined(instance: Instance, matrices: Array, blocks: Array | slice) -> Array:
    """Positive definite matrices that do not mix a block's open directions with its closed ones."""
    if instance.feasible.allowed is None:
        return matrices
    allowed = instance.feasible.allowed[blocks]
    return allowed @ matrices @ allowed + np.eye(instance.dimension) - allowed


def as_starts(instance: Instance, guesses: list[Array]) -> list[Array]:
    """Guesses with the instance's columns, each free to grow."""
    return [at_full_power(warm_start(instance, guess, Starts.STAGE_NUDGE), instance) for guess in guesses]


def best_by_carrier(instance: Instance, leader: Result, choices: Candidates) -> Array:
    """For each carrier, the leader's factors or another choice's: those with the greatest Lagrangian."""
    terms, cost = lagrangian_at(instance, leader.point.factors, leader.shares)
    multipliers = np.nan_to_num(leader.multipliers) + cost[:, None] * np.eye(1, instance.feasible.size)
    owners, factors = Candidates.joined([Candidates.for_all([leader.point.factors]), choices])
    prices = instance.feasible.tangent(leader.point.factors).prices(multipliers)[owners, None]
    each = terms.take(owners).each
    factors = terms.split(factors)
    lagrangians = each.value(each.expand(factors)) - np.vecdot(
        flatten(factors, 3), flatten(prices @ factors, 3)
    )
    best = [
        own[lagrangians[own].argmax(axis=0)]
        for own in map(np.flatnonzero, owners == np.arange(instance.batch)[:, None])
    ]
    return terms.join(factors[np.array(best), np.arange(instance.carriers)])
