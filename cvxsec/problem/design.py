"""Given covariances, and what they achieve."""

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from cvxsec import checks
from cvxsec.channels.adjustable import Setting
from cvxsec.channels.durations import lengths, per_length
from cvxsec.channels.multicarrier import AnyChannel, check_channel, check_fixed
from cvxsec.channels.nodes import uncertain_nodes, unit_noise_gains
from cvxsec.channels.uncertainty import centre_of
from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.form.orders import first_order
from cvxsec.frozen import Frozen
from cvxsec.model.objectives import OwnObjective
from cvxsec.numerics.linalg import Array, psd_factor, stack_padded, trace
from cvxsec.problem.check import broken_limit, excesses, hardware_breaches, is_met_in_algebra
from cvxsec.problem.comparison import Comparison
from cvxsec.problem.measuring import assessed, common_shares, values_at
from cvxsec.problem.settings import setting_to_start
from cvxsec.problem.solution import (
    Internals,
    OnChannel,
    Rated,
    Solution,
    energies_of,
    factors_of,
    setting_fields,
)
from cvxsec.problem.specification import Specification, channel_at
from cvxsec.rates.built_in import BuiltIn, check_cancelling
from cvxsec.rates.in_order import log_det_rates

# Restating a channel in other units moves its unit-noise gains by less than this share.
_SAME_GAINS = 1e-9


@dataclass(frozen=True, eq=False)
class Design(Frozen, Rated, OnChannel):
    """Covariances that a rule or a user gave, and what they achieve. Rates are in nats.

    Attributes:
        rates: never clipped; see `achievable`.
        weighted_sum_rate: with the problem's weights.
        covariances: n_t x n_t, or carriers x n_t x n_t; one for each receiver, or for each signal of a
            model of your own.
        order: the receivers from first encoded to last, or None for a model of your own.
        artificial_noise, known_signal: their covariances, or None.
        feasible: whether it meets the problem's power, constraints, targets, streams and hardware.
        broken: each limit that it does not meet, with by how much in that limit's units; NaN for a lambda
            with variables of its own.
        problem: the problem that it was evaluated in.
        rate_errors: the rates' standard errors, which are 0 unless a node is a Gaussian `Fading`.
        phases: for a passive surface, those that it was evaluated at; else None.
        common, common_shares: with rate splitting, the common signal's covariance, and the part of each rate
            that it carries; else None.
    """

    rates: Array
    weighted_sum_rate: float
    covariances: tuple[Array, ...]
    order: tuple[int, ...] | None
    _: KW_ONLY
    artificial_noise: Array | None = None
    known_signal: Array | None = None
    feasible: bool = True
    broken: dict[str, float] = field(default_factory=dict)
    problem: Any = None
    rate_errors: Array | None = None
    phases: Array | None = None
    common: Array | None = None
    common_shares: Array | None = None
    internals: Internals = field(default=Internals(), repr=False)

    def __post_init__(self) -> None:
        if self.phases is not None and not self.internals.setting.name:
            # A user has made it.
            self._set(internals=self.internals._replace(setting=Setting("phases", self.phases)))

    @property
    def value(self) -> float:
        """The problem's objective at this design."""
        if getattr(self.problem, "objective", None) is None:
            return self.weighted_sum_rate
        if isinstance(self.problem.objective, OwnObjective):
            return self.internals.value
        return float(self.problem.objective.value(self.problem.weights, self.rates, self.power))

    @property
    def power(self) -> float:
        """The total power, with any artificial noise and known signal."""
        return float(trace(energies_of(self)).sum())

    def __repr__(self) -> str:
        notes = ", not achievable: a rate is below zero" * (not self.achievable)
        notes += ", not feasible" * (not self.feasible)
        objective = getattr(self.problem, "objective", None)
        return (
            f"Design({objective.name if objective else 'weighted sum rate'} {self.value:.6g}, "
            f"rates {np.round(self.rates, 6).tolist()} nats{notes})"
        ) + "".join(
            f"\n  breaks {name}" + f", by {x:.4g}" * (not np.isnan(x)) for name, x in self.broken.items()
        )

    def compare(self, **options: Any) -> Comparison:
        """Solve its problem, and say how far this design is from that solution and from the bound.

        `options` are those of `Problem.solve`.
        """
        if self.problem is None:
            raise InvalidInputError("The design has no problem. Take it from problem.evaluate(...).")
        return Comparison.of(self, options)


def evaluate(
    problem: Specification,
    covariances: Array,
    order: tuple[int, ...] | None = None,
    factors: Array | None = None,
    *,
    is_checked: bool = True,
) -> Design:
    """For all the covariances of Q: (signals, n_t, n_t). Their factors, if known, keep more digits.

    In slots they are the energies, as `given_design` gives them.
    Unless it `is_checked`, the limits on the covariances are taken as met.
    """
    form = problem.form
    transmitter, order = form.transmitter, order or first_order(form)
    factors = psd_factor(covariances) if factors is None else factors
    found = assessed(form, [problem.channel], factors[None], order)
    rates, errors = found.rates[0], found.rate_errors[0]
    blocks = list(checks.read_only(covariances * per_length(problem.channel)))
    is_met = bool(is_met_in_algebra(form, found)[0]) and not (is_checked and broken_limit(form, covariances))
    return Design(
        checks.read_only(rates),
        float(problem.weights @ rates),
        tuple(blocks[: transmitter.data]),
        order if problem.model is None else None,
        **dict(zip(transmitter.others, blocks[transmitter.data :])),
        feasible=is_met,
        broken=excesses(form, covariances, found) if is_checked and not is_met else {},
        problem=problem,
        rate_errors=checks.read_only(errors),
        common_shares=common_shares(form, found, 0),
        internals=Internals(value=float(values_at(form, found, factors[None])[0])),
    )


def at_setting(problem: Specification, design: Design, setting: Setting) -> Design:
    """A design for the plain channel at a setting, as one for the hardware's own problem."""
    broken = design.broken | hardware_breaches(problem.form, setting, factors_of(design))
    is_feasible = design.feasible and not broken
    return replace(
        design,
        problem=problem,
        feasible=is_feasible,
        broken=broken,
        **setting_fields(problem, setting, design.internals),
    )


def given_design(
    problem: Specification, given: Any, name: str
) -> tuple[Array, tuple[int, ...] | None, Array | None]:
    """A result or a list of covariances as all of Q, with its order and its factors if it has them.

    Artificial noise or a known signal that is not given is zero. One that the problem lacks is left out.
    """
    transmitter, order, factors = problem.form.transmitter, None, None
    silence = np.zeros((*problem.form.carriers, transmitter.antennas, transmitter.antennas))
    if hasattr(given, "solutions"):
        raise InvalidInputError(f"{name} holds several designs. Pass one of its .solutions.")
    if isinstance(given, Solution | Design):
        order = given.order if problem.model is None else None
        if isinstance(given, Solution) and given.problem.form.transmitter == transmitter:
            has_slots = any(x.channel.durations is not None for x in (given.problem, problem))
            factors = None if has_slots else given.internals.factors
        # In a user's model, artificial noise and a common signal can only be further signals.
        as_data = [
            x for x in (given.common, given.artificial_noise) if problem.model is not None and x is not None
        ]
        if len(given.covariances) + len(as_data) != transmitter.data:
            raise InvalidInputError(
                f"{name} must hold {transmitter.data} covariances, not "
                f"{len(given.covariances) + len(as_data)}."
            )
        given = [
            *given.covariances,
            *as_data,
            *(silence if (x := getattr(given, other)) is None else x for other in transmitter.others),
        ]
    count = (
        int(np.clip(len(given), transmitter.data, transmitter.signals)) if hasattr(given, "__len__") else 0
    )
    matrices = checks.covariance_list(
        given, name, [transmitter.antennas] * (count or transmitter.data), problem.form.carriers
    )
    blocks = np.array(matrices + [silence] * (transmitter.signals - len(matrices)))
    return blocks * lengths(problem.channel), order, factors


class Start(NamedTuple):
    """What is known of where to start."""

    factors: Array | None = None  # as in a `Solution`
    order: tuple[int, ...] | None = None
    setting: Setting = Setting()


def given_start(problem: Specification, init: Any) -> Start:
    if init is None:
        return Start()
    setting = setting_to_start(problem, init)
    is_alike = isinstance(init, Solution) and init.problem.form.transmitter == problem.form.transmitter
    if is_alike and init.problem.form.carriers == problem.form.carriers:
        return Start(init.internals.factors, init.order if problem.model is None else None, setting)
    covariances, order, _ = given_design(problem, init, "init")
    return Start(psd_factor(covariances), order, setting)


def same_gains(first: AnyChannel, second: AnyChannel, nodes: slice = slice(None)) -> bool:
    """Whether these nodes of two channels hear the same, at unit noise."""
    ours, theirs = (unit_noise_gains(channel)[nodes] for channel in (first, second))
    if (ours.shape[:-2], ours.shape[-1]) != (theirs.shape[:-2], theirs.shape[-1]):
        return False
    ours, theirs = stack_padded([ours, theirs])
    return bool(np.allclose(ours, theirs, rtol=_SAME_GAINS, atol=0))


def cannot_cancel(design: Any, problem: Specification) -> bool:
    """Whether it is a dirty-paper design for other receivers' channels than the problem's."""
    own = getattr(design, "problem", None)
    if not isinstance(design, Solution | Design) or own is None or problem.channel.n_receivers == 1:
        return False
    if any(each.model is not None or each.precoding != "dpc" for each in (own, problem)):
        return False
    channel = channel_at(own, design.internals.setting)
    pairs = zip(channel.receivers, problem.channel.receivers)
    is_same = all(np.array_equal(centre_of(a), centre_of(b)) for a, b in pairs)
    return not (is_same or same_gains(channel, problem.channel, slice(problem.channel.n_receivers)))


def warn_if_it_cannot_cancel(design: Any, problem: Specification) -> None:
    if cannot_cancel(design, problem):
        warnings.warn(
            "The design uses dirty-paper coding, which cancels interference only on the receivers' channels "
            "that it was made for. On these others its rates are too high. Evaluate it with "
            "precoding='linear'.",
            CvxsecWarning,
            stacklevel=3,
        )


def secrecy_rates(channel: AnyChannel, covariances: Any, order: Sequence[int] | None = None) -> Array:
    """The rate of each receiver in nats, by eq. 4. Rates below zero are not clipped.

    With S_k the sum of the covariances encoded at or after receiver k, S_k' the sum of those after
    it, and ld(F, S) = log det(I + F S F^H / noise), it is the least over the eavesdroppers G of

        R_k = ld(H_k, S_k) - ld(H_k, S_k') - ld(G, S_k) + ld(G, S_k')

    For other models, use `Problem.evaluate`.

    Args:
        channel: the channel, with its noise.
        covariances: K Hermitian PSD matrices, n_t x n_t or carriers x n_t x n_t, in the noise's units.
        order: the receivers from first encoded to last; by default 0, 1, ...

    Returns:
        An array of K rates, in the receivers' own numbering.

    >>> from cvxsec import Channel
    >>> secrecy_rates(Channel([[3.0]], eavesdropper=[1.0]), [[[1.0]]], [0]).round(4)  # log(10 / 2)
    array([1.6094])
    """
    check_channel(channel, "channel")
    check_fixed(channel, "secrecy_rates")
    count = channel.n_receivers
    check_cancelling("dpc", count, uncertain_nodes(channel))
    encoding = range(count) if order is None else checks.permutation(order, count)
    matrices = np.array(
        checks.covariance_list(
            covariances, "covariances", [channel.n_transmit] * count, channel.receivers[0].shape[:-2]
        )
    )
    if channel.interior.clutter:
        raise InvalidInputError("Eq. 4 has no clutter. For a channel with some, use Problem.evaluate.")
    if channel.durations is not None:
        each = zip(channel.channels, matrices.swapaxes(0, 1))  # type: ignore[union-attr]
        return np.asarray(channel.durations @ [secrecy_rates(*x, order) for x in each])
    formula, channel = BuiltIn().formula(count, len(channel.eavesdroppers), False), channel.typical()
    gains, is_uncertain = unit_noise_gains(channel)[None], bool(uncertain_nodes(channel))
    return log_det_rates(
        formula, [channel], gains, psd_factor(matrices)[None], encoding, is_uncertain=is_uncertain
    ).rates[0]  # type: ignore[no-any-return]
