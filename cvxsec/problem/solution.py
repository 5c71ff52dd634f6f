"""The result of a solve."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxsec.algebra.rules import nearest_phases
from cvxsec.algebra.setting import Values
from cvxsec.algebra.unitary import Unitary
from cvxsec.algebra.variables import Phases, Positions
from cvxsec.certificates.verdict import Status, Stop
from cvxsec.channels.adjustable import Adjustable, Setting
from cvxsec.channels.durations import lengths, per_length
from cvxsec.channels.formula_channel import FormulaChannel
from cvxsec.channels.nodes import Nodes, unit_noise_gains
from cvxsec.channels.whitening import unwhitened_gradient
from cvxsec.checks import read_only
from cvxsec.errors import CvxsecWarning
from cvxsec.frozen import Frozen, from_fields
from cvxsec.hardware.hybrid import digital_part
from cvxsec.hardware.star import Star
from cvxsec.hardware.surface import SurfaceChannel
from cvxsec.numerics.linalg import Array, energy, hermitian_part, outer, psd_factor
from cvxsec.problem import views
from cvxsec.problem.history import History
from cvxsec.problem.measuring import measure, named_parts, slot_rates
from cvxsec.problem.sensitivities import ChannelGradient, Lagrangian, channel_gradient
from cvxsec.problem.specification import channel_at, with_channel, with_general_limits

# A rate is below zero beyond rounding if it is by this share of all rates, and by this many nats.
_NEGATIVE_SHARE, _NEGATIVE_NATS = 1e-8, 1e-14
# A stream is in use if it has this share of the power; above 30 dB, where less is still heard, a smaller one.
_LEAST_STREAM, _HIGH_SNR = 1e-9, 1e3


@dataclass(frozen=True)
class ConstraintReport:
    """One constraint at a solution, in the user's units.

    Attributes:
        name: the constraint, as text.
        slack: how much of its limit is unused.
        price: what one more unit of its limit adds to the solution's value. It is at most 0 for a floor
            and infinite for a null; `MinPower` turns the signs. NaN means that the run stopped
            before it was known.
    """

    name: str
    slack: Any
    price: Any


class Search(NamedTuple):
    """How sure a search is. A best value that only one of many starts reached is a sign of better ones.

    Attributes:
        starts: how many starting points ran.
        hits: how many of those ended at the best value.
    """

    starts: int = 1
    hits: int = 1


class Internals(NamedTuple):
    """What cvxsec keeps with a result for its own use. It is no part of the interface."""

    factors: Any = None  # (signals, [carriers,] n_t, r), in the order of a constraint's Q; of a slot's energy
    setting: Setting = Setting()
    value: float = np.nan  # unless an earlier release saved it
    stop: Stop = Stop.STATIONARY
    on_rates: Array | None = None  # with a goal, the multipliers of the rates, which tell the best order
    on_pieces: Array | None = None  # unless the objective is one list of terms, those of the formula's pieces
    gradient: Array | None = None  # the engine's of the Lagrangian, in the unit-noise gains
    blocks: Array | None = None  # a file's covariances, which this processor may not form to the last bit


def is_negative(rates: Array) -> Array:
    return ~(rates >= -_NEGATIVE_SHARE * np.abs(rates).sum() - _NEGATIVE_NATS)


def blocks_of(result: Any) -> list[Array]:
    """All its covariances, in the order of a constraint's Q."""
    others = result.common, result.artificial_noise, result.known_signal
    return [*result.covariances, *(x for x in others if x is not None)]


def _timed(result: Any) -> Nodes:
    """A channel with the durations of its slots, if it has any."""
    if (channel := getattr(result.problem, "channel", None)) is None:
        return from_fields(Nodes)
    return result.designed_channel if channel.has_free_durations else channel  # type: ignore[no-any-return]


def energies_of(result: Any) -> Array:
    """Its `blocks_of`, each slot's times its duration."""
    return np.asarray(np.array(blocks_of(result)) * lengths(_timed(result)))


def factors_of(result: Any) -> Array:
    """Of its `energies_of`."""
    factors: Array | None = result.internals.factors
    return psd_factor(energies_of(result)) if factors is None else factors


class Rated:
    """What follows from the rates of any scheme."""

    rates: Array

    @property
    def rates_bits(self) -> Array:
        """The rates in bits per channel use."""
        return self.rates / np.log(2)

    @property
    def sum_rate(self) -> float:
        """In nats."""
        return float(self.rates.sum())

    @property
    def achievable(self) -> bool:
        """False if a rate is below zero beyond rounding, since no code has a negative rate."""
        return all(rate >= 0 for rate in self.rates.ravel().tolist()) or not is_negative(self.rates).any()


def setting_fields(problem: Any, setting: Setting, internals: Internals) -> dict[str, Any]:
    """Of a `Solution` or a `Design`."""
    phases = (
        setting.value
        if setting.name == "phases"
        else _of_kind(_variables(problem, setting), "phases", Phases)
    )
    phases = read_only(nearest_phases(np.angle(phases), None)) if np.iscomplexobj(phases) else phases
    return {"internals": internals._replace(setting=with_channel(problem, setting)), "phases": phases}


def _variables(problem: Any, setting: Setting) -> Values:
    designed = setting.value if setting.name == "setting" else Values({}, [])
    return designed.beside(problem.form.held) if problem.form.held else designed  # type: ignore[no-any-return]


def _of_kind(values: Values, name: str, kind: type) -> Any:
    """A kind of hardware that meets other formulas becomes a variable, with the name of its setting."""
    return values[name] if isinstance(values.variables.get(name), kind) else None


class OnChannel:
    """What follows from a design, with the setting of its hardware."""

    problem: Any
    phases: Array | None
    internals: Internals

    def measure(self, function: Any, *, side: str | None = None) -> Any:
        """The value here of the quantity that `function(s)` returns; for an inequality, its slack.

        Args:
            function: as for `Maximize`. A list of quantities gives an array.
            side: "low" or "high", for a bound on it over the uncertain nodes. By default each node's
                quantity is on the side on which the problem takes it; or else low at a receiver, and high at
                any other node.

        >>> import cvxsec as cs
        >>> solution = cs.Problem(cs.Channel([[2.0]]), power=1).solve()
        >>> round(solution.measure(lambda s: s.receivers[0].sinr(s.signals[0])), 6)
        4.0
        """
        return measure(self, factors_of(self), function, side)

    @property
    def durations(self) -> Array | None:
        """For `Slots`, each one's share of the time. Else None."""
        return _timed(self).durations

    @property
    def slot_rates(self) -> Array | None:
        """For `Slots`: slots x rates, in nats. `rates` is `durations @ slot_rates`. Else None."""
        return None if self.durations is None else read_only(slot_rates(self, factors_of(self)))

    def _named(self, name: str) -> Array | None:
        return self.internals.setting.value if self.internals.setting.name == name else None

    @property
    def coefficients(self) -> Array | None:
        """A surface's, in the shape of its kind; for passive elements, exp(1j * phases). Else None."""
        if (own := self._named("phases")) is not None:
            return own if np.iscomplexobj(own) else np.exp(1j * own)
        if self.internals.setting.name != "setting":
            return self._named("coefficients")
        values = _variables(self.problem, self.internals.setting)
        of_star = [
            x for name in ("split", "front", "back") if (x := _of_kind(values, name, Phases)) is not None
        ]
        if len(of_star) > 1:
            return np.asarray(Star([]).coefficients(*of_star))
        return (
            _of_kind(values, "phases", Phases)
            if "phases" in values
            else _of_kind(values, "coefficients", Unitary)
        )  # type: ignore[no-any-return]

    @property
    def positions(self) -> Array | None:
        """For a `MovableChannel`: antennas x axes, in wavelengths. Else None."""
        if self.internals.setting.name == "setting":
            return _of_kind(_variables(self.problem, self.internals.setting), "positions", Positions)  # type: ignore[no-any-return]
        return self._named("positions")

    @property
    def parameters(self) -> Array | None:
        """For a `ParametricChannel`, the designed vector. Else None."""
        return self._named("parameters")

    @property
    def setting(self) -> Values:
        """The value of each variable, by its name. Then come those that `fix` holds, and named splits."""
        if self.problem is None:
            return Values({}, [])
        return _variables(self.problem, self.internals.setting).beside(named_parts(self, factors_of(self)))

    def __getitem__(self, key: Any) -> Any:
        """The value of a variable, of its name, or of any formula of the variables."""
        return self.setting.of(key)

    # It has keys, and is no sequence.
    __iter__ = None

    @property
    def analog(self) -> Array | None:
        """With `Hybrid`, the phase shifters: n_t x chains. Else None."""
        return self.internals.setting.analog

    @property
    def digital(self) -> tuple[Array, ...] | None:
        """With `Hybrid`: for each signal in the order of Q, the X whose precoder is analog @ X. Else None.

        Each is chains x streams, or carriers x chains x streams.
        """
        if (analog := self.analog) is None:
            return None
        return tuple(read_only(digital_part(analog, x)) for x in self._precoders(factors_of(self)))

    def _precoders(self, factors: Array) -> tuple[Array, ...]:
        beams, amplitudes, _ = np.linalg.svd(factors, full_matrices=False)
        power = energy(factors_of(self), factors_of(self).ndim) / np.prod(self.problem.form.carriers)
        snr = (
            power
            * (energy(unit_noise_gains(self.designed_channel))[..., None, None] * lengths(_timed(self))).max()
        )
        snr *= 1 if self.durations is None else len(self.durations)
        in_use = amplitudes**2 > _LEAST_STREAM * power / max(1, snr / _HIGH_SNR)
        columns, counts = beams * (amplitudes * in_use)[..., None, :], in_use.sum(axis=-1)
        columns = columns * np.sqrt(per_length(_timed(self)))
        return tuple(read_only(own[..., : count.max()].copy()) for own, count in zip(columns, counts))

    @property
    def designed_channel(self) -> Any:
        """The plain channel at the designed setting. Without any, it is the problem's own.

        Behind an active surface it is whitened to unit noise. With `Hybrid`, it is that of the antennas.
        """
        channel, own = self.problem.channel, self.internals.setting.value
        if not isinstance(channel, Adjustable):
            return channel
        if isinstance(channel, FormulaChannel):
            return channel.at(own)
        return (
            channel.designed(own)
            if isinstance(channel, SurfaceChannel)
            else channel_at(self.problem, self.internals.setting)
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Frozen, Rated, OnChannel):
    """Transmit covariances and what they achieve, in the user's numbering and units. Rates are in nats.

    Solutions come from `Problem.solve` and `load_solution`; do not make them yourself.

    Attributes:
        rates: each receiver's secrecy rate, or the rates of your own model; never clipped.
        rate_errors: their standard errors, which are 0 unless a node is a Gaussian `Fading`.
        weighted_sum_rate: sum_k weights[k] rates[k].
        order: the receivers from first encoded to last, or None for a model of your own.
        power_price: what one more unit of total power adds to `value`.
        status: "optimal", "converged" or "stopped".
        message: why the status is what it is.
        method: what ran, such as "bsmm+direct".
        solver: the backend's name, or None if none ran.
        history: the steps of the run.
        search: `starts`, how many starting points ran, and `hits`, how many of those ended at this value. It
            is None if a file from an earlier release does not say.
        constraints: the slack and price of each of `problem.constraints`.
        problem: the `Problem` that was solved.
        phases: for a passive surface, each element's, in radians from 0 up to 2 pi; else None.
        common_shares: with rate splitting, the part of each rate that the common signal carries; else None.
    """

    rates: Array
    rate_errors: Array
    weighted_sum_rate: float
    order: tuple[int, ...] | None
    power_price: float
    found_bound: float | Callable[["Solution"], float]
    status: Status
    message: str
    method: str
    solver: str | None
    history: History
    constraints: tuple[ConstraintReport, ...]
    problem: Any
    internals: Internals
    search: Search | None = None
    phases: Array | None = None
    common_shares: Array | None = None

    @cached_property
    def value(self) -> float:
        """The objective at this design: by default, the weighted sum rate."""
        if self.problem.objective is None:
            return self.weighted_sum_rate
        if not np.isnan(self.internals.value):
            return self.internals.value
        return float(self.problem.objective.value(self.problem.weights, self.rates, self.power))

    @cached_property
    def bound(self) -> float:
        """No order, no feasible covariances and no time sharing reach a better `value`; or infinite.

        For `MinPower` it is a lower bound. Where `message` says so, it covers single designs only. On a large
        system, one that cannot prove the design best is computed when it is first read.
        """
        return self.found_bound(self) if callable(self.found_bound) else self.found_bound

    @property
    def upper_bound(self) -> float:
        """A bound on the weighted sum rate: `bound`, or infinite if the objective is another."""
        return self.bound if self.problem.objective is None else np.inf

    @property
    def gap(self) -> float:
        """The distance from `value` to `bound`: the most that any other design can gain."""
        return float(self.problem.form.objective.sense * (self.bound - self.value)) + 0.0

    @cached_property
    def _blocks(self) -> Array:
        if self.internals.blocks is not None:
            return self.internals.blocks
        return read_only(hermitian_part(outer(self.internals.factors)) * per_length(_timed(self)))

    @property
    def covariances(self) -> tuple[Array, ...]:
        """The matrices Q_k, n_t x n_t: one for each receiver, or for each signal of a model of your own.

        On a `Multicarrier` or in `Slots`, each has that axis in front, as do the other signals.
        """
        return tuple(self._blocks[: self.problem.form.transmitter.data])

    @property
    def common(self) -> Array | None:
        """The common signal's covariance, or None without rate splitting."""
        return (
            self._blocks[self.problem.form.transmitter.data] if self.problem.form.transmitter.common else None
        )

    @property
    def artificial_noise(self) -> Array | None:
        """The artificial noise's covariance, or None if the problem has none."""
        return self._blocks[self.problem.form.transmitter.messages] if self.problem.artificial_noise else None

    @property
    def known_signal(self) -> Array | None:
        """The known signal's covariance, or None if the problem has none."""
        return self._blocks[-1] if self.problem.known_signal else None

    @cached_property
    def precoders(self) -> tuple[Array, ...]:
        """The matrices V_k with Q_k = V_k V_k^H: a column a stream, strongest first.

        On a `Multicarrier`, each is carriers x n_t x streams, with zeros for a stream that a carrier lacks.
        """
        return self._precoders(factors_of(self)[: self.problem.form.transmitter.data])

    @property
    def power(self) -> float:
        """The total power used, with any artificial noise and known signal."""
        return float(energy(factors_of(self), factors_of(self).ndim))

    def channel_gradient(self) -> ChannelGradient:
        """How the optimal `value` follows the channels.

        A term c log det(I + F S F^H / noise) of the Lagrangian adds D = 2 c (noise I + F S F^H)^-1 F S to its
        node's. For a `SurfaceChannel` it is the gradient in the direct links, and for other hardware that in
        the designed channel. Where the optimum is not
        unique, or jumps, it is that of this design. At a `Ball` or a `Fading` it is the gradient in the
        centre, from the worst channels or the samples that the design was made on, so it is less exact.

        Returns:
            `.receivers` and `.eavesdroppers`, with a matrix D in the shape of each channel: changes dF add
            sum Re tr(D^H dF) to the value. That is PyTorch's convention.

        >>> import cvxsec as cs
        >>> solution = cs.Problem(cs.Channel([[2.0]]), power=1).solve()  # d log(1 + h^2) / dh at h = 2
        >>> solution.channel_gradient().receivers[0].round(6)
        array([[0.8]])
        """
        gradient = gradient_of(self)
        if self.status is Status.STOPPED:
            text = "The solve stopped early, so this is the gradient at its design, not at the optimum."
            warnings.warn(text, CvxsecWarning, stacklevel=2)
        return gradient

    def __repr__(self) -> str:
        return views.as_text(self)

    def _repr_html_(self) -> str:
        return views.as_html(self)


def gradient_of(solution: Solution) -> ChannelGradient:
    problem, channel, found = solution.problem, solution.designed_channel, solution.internals
    gradient = found.gradient
    if any(x.case is not None and x.case.is_at(channel.first_listener) for x in problem.form.convex):
        # These limits move with the channels, which only the engine's rows know.
        gradient = with_general_limits(problem).solve(init=solution, starts=1).internals.gradient
    if gradient is None:
        lagrangian = Lagrangian.of(problem, found.factors, solution.order, found.on_pieces)
        gradient = lagrangian.gradient(unit_noise_gains(channel), channel.durations)
    if len(gradient) > len(channel.nodes):
        channel, whiteners = problem.channel.unwhitened(found.setting.value)
        gradient = unwhitened_gradient(gradient, whiteners, problem.channel.interior.twins)
    return channel_gradient(problem.form.objective.sense * gradient, channel)
