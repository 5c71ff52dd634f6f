"""A channel whose matrices or noises are formulas of variables."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxsec.algebra.expression import (
    Expression,
    FlatStep,
    check_limits,
    flattened,
    has_formula,
    in_order,
    restored,
    substituted,
    values_of,
)
from cvxsec.algebra.setting import Values, matched, named
from cvxsec.algebra.unknown import Unknown
from cvxsec.algebra.variables import Phases
from cvxsec.channels.adjustable import Adjustable, Formulas
from cvxsec.channels.arguments import (
    Arguments,
    Place,
    formulas_in,
    has_formulas,
    mapped,
    nodes_in,
    noise_by_node,
    on_carrier,
    with_nodes_in,
    without_eavesdroppers_in,
)
from cvxsec.channels.durations import broken_rules, checked_durations, positive, rooms_of
from cvxsec.channels.nodes import NOISES, Nodes, noises, time_shares
from cvxsec.channels.uncertainty import centre_of, shifted
from cvxsec.channels.whitening import by_place, heard, whiteners_of
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import changed
from cvxsec.numerics.linalg import TINY, Array

# No unit is further from 1 than these powers of ten.
_LEAST_EXPONENT, _MOST_EXPONENT = -21, 18
# A change of the channel by the first share is plain to see. One by the second shows that the unit 1 will do.
_PLAIN, _FAINT = 0.05, 1e-4
# The random settings that are tried, if the formulas are not finite at the usual one.
_FINITE_TRIALS = 30
# Those from which a formula's size is taken.
_SAMPLES = 5


# Makes a plain channel of arguments. Those modules import this one, so they hand it in.
Builder = Callable[..., Any]


@dataclass(frozen=True)
class _Carriers(Sequence[Any]):
    """Each carrier's channel, which is made when it is asked for."""

    whole: "FormulaChannel"

    def __len__(self) -> int:
        return self.whole.carrier_shape[0]

    def __getitem__(self, index: Any) -> Any:
        if isinstance(chosen := range(len(self))[index], range):
            return tuple(map(self.__getitem__, chosen))
        return self.whole.build(**on_carrier(self.whole.arguments, chosen))


def _identities(variables: Mapping[str, Unknown]) -> list[tuple[str, bytes]]:
    return [(name, x.digest) for name, x in variables.items()]


def arguments_of(channel: Any) -> Arguments:
    return channel.as_formulas() if isinstance(channel, Adjustable) else channel.arguments  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class FormulaChannel(Adjustable):
    """What `Channel` gives for formulas. Its nodes are those, and its noises are numbers at some setting.

    Attributes:
        variables: by their names.
        stated: the arguments that it was made of.
        outputs: the formulas of one number that a problem's rates, goal and limits hold.
        scales: for each variable, the size of the entries that nothing else gives one.
        usual: a setting of no merit, but for any starts.
    """

    variables: dict[str, Unknown]
    stated: Arguments
    outputs: tuple[Expression, ...]
    scales: list[float]
    usual: Values
    setting_name = "setting"
    build: Builder
    plain: Any  # the channel at the usual setting
    _rooms: list[Expression]

    def __init__(self, stated: Arguments, build: Builder, outputs: Sequence[Expression] = ()) -> None:
        self._set(stated=stated, outputs=tuple(outputs), build=build)
        check_limits(self._ordered)
        self._set(variables=named(self._ordered))
        self._set(scales=[self._scale_of(x) if x.needs_scale else 1.0 for x in self.variables.values()])
        usual, values = self._finite_setting()
        plain = self._built(values)
        self._set(
            **plain.arguments | plain.by_kind(nodes_in(stated)),
            usual=usual,
            plain=plain,
            padded_durations=plain.padded_durations,
        )
        for count in plain.carrier_shape:
            self._set(
                **{"n_carriers" if plain.durations is None else "n_slots": count}, channels=_Carriers(self)
            )
        follows = has_formulas([stated.get(name) for name in (*NOISES, "durations")])
        self._set(interior=plain.interior._replace(whitened=len(plain.nodes)) if follows else plain.interior)
        self._set(_rooms=self._rooms_of_durations())

    @property
    def arguments(self) -> Arguments:
        return {"durations": None} | self.stated

    @property
    def has_free_durations(self) -> bool:
        return isinstance(self.stated.get("durations"), Expression)

    def _rooms_of_durations(self) -> list[Expression]:
        if not self.has_free_durations:
            return []
        generator, durations = np.random.default_rng(0), self.stated["durations"]
        return rooms_of(durations, [self._random(generator).of(durations) for _ in range(_SAMPLES)])

    @cached_property
    def _roots(self) -> list[Expression]:
        return [*formulas_in(self.stated), *self.outputs]

    @cached_property
    def _ordered(self) -> list[Expression]:
        return in_order(self._roots)

    def _built(self, values: Mapping[bytes, Array]) -> Any:
        """Free durations may break their rules on the way, which `breaches` tells."""
        numbers = mapped(self.stated, lambda x: values[x.digest])
        if not self.has_free_durations:
            return self.build(**numbers)
        durations = numbers["durations"].clip(0)
        plain = self.build(**numbers | {"durations": checked_durations(None, len(durations))})
        return changed(plain, durations=durations, padded_durations=positive(durations))

    def _first_values(self, scales: Sequence[float]) -> list[Array]:
        return [x.usual(s) if x.start is None else x.start for x, s in zip(self.variables.values(), scales)]

    def _scale_of(self, variable: Unknown) -> float:
        """The least power of ten at which it begins to tell. Where all do or none does, it is 1."""
        others = Values(self.variables, self._first_values([1.0] * len(self.variables))).by_digest

        def tells(least: int, most: int, share: float = _PLAIN) -> bool:
            first, second = (
                values_of(self._ordered, others | {variable.digest: variable.usual(10.0**k)})
                for k in (least, most)
            )
            pairs = ((first[x.digest], second[x.digest]) for x in self._roots)
            return not all(np.abs(x - y).max() <= share * (np.abs(x).max() + TINY) for x, y in pairs)

        with np.errstate(all="ignore"):
            if tells(_LEAST_EXPONENT, _LEAST_EXPONENT + 1) or (
                not tells(_LEAST_EXPONENT, -3) and tells(-3, 1, _FAINT)
            ):
                return 1.0
            exponents = range(_LEAST_EXPONENT + 2, _MOST_EXPONENT)
            # A large one stays below what tells, which may be where an exponential explodes.
            return next((10.0 ** (k - (k > 0)) for k in exponents if tells(_LEAST_EXPONENT, k)), 1.0)

    def _finite_setting(self) -> tuple[Values, dict[bytes, Array]]:
        """The usual one, or else a random one; with each formula's value there."""
        generator, arrays = np.random.default_rng(0), self._first_values(self.scales)
        for _ in range(_FINITE_TRIALS):
            values = values_of(self._ordered, (setting := Values(self.variables, arrays)).by_digest)
            if all(np.isfinite(x).all() for x in values.values()):
                return setting, values
            drawn = zip(self.variables.values(), self._random(generator).values())
            arrays = [value if x.start is None else x.start for x, value in drawn]
        raise self._not_finite(values, "at any start. Give its variables bounds, or a start, where it is")

    def _not_finite(self, values: dict[bytes, Array], where: str) -> InvalidInputError:
        first = next(x for x in self._ordered if not np.isfinite(values[x.digest]).all())
        operation = (
            {"power": f"The power {first.detail:g} (a root or a division)"} if first.op == "power" else {}
        )
        names = [name for name, x in self.variables.items() if any(x is y for y in in_order([first]))]
        return InvalidInputError(
            f"{operation.get(first.op, first.op)}, in a formula of {', '.join(map(repr, names))}, "
            f"is not finite {where}."
        )

    @property
    def n_transmit(self) -> int:
        """n_t."""
        return int(self.plain.n_transmit)

    @property
    def nodes(self) -> tuple[Any, ...]:
        return self.plain.nodes  # type: ignore[no-any-return]

    def checked(self, setting: Any, defaults: Mapping[str, Any] | None = None) -> Any:
        """A value for each variable, from a mapping whose keys are variables or names."""
        if isinstance(setting, Values) and _identities(setting.variables) == _identities(self.variables):
            return setting
        given = dict(defaults or {}) | matched(self.variables, setting, "setting")
        if missing := [name for name in self.variables if name not in given]:
            raise InvalidInputError(
                f"The setting has no value for {missing[0]!r}. A variable from another statement is known by "
                "its name= alone."
            )
        arrays = [x.checked(given[name], f"The value of {name!r}") for name, x in self.variables.items()]
        return Values(self.variables, arrays)

    def at(self, setting: Any) -> Any:
        """The plain channel at a setting, which maps each variable, or its name, to a value."""
        values = (setting := self.checked(setting)).known(self._ordered)
        if not all(np.isfinite(values[x.digest]).all() for x in formulas_in(self.stated)):
            raise self._not_finite(values, "at this setting")
        return self._built(values)

    def formulas(self) -> Formulas:
        count, nodes = max(self.carrier_shape, default=1), range(len(self.nodes))
        added, fixed = by_place(self.stated["added_noise"], self.node_names), noises(self.plain)
        clutter = [x for own in added.values() for x in own.clutter]

        def at_fixed_noise(matrices: list[Any], owners: Sequence[int]) -> Any:
            heights = [x.shape[-2] for x in matrices]
            amplitudes = np.sqrt(fixed[list(owners)]).reshape(-1, count).repeat(heights, axis=0).T
            return np.concatenate(matrices, -2).reshape(count, sum(heights), -1) * (1 / amplitudes[..., None])

        rows = [at_fixed_noise(list(map(centre_of, nodes_in(self.stated))), nodes)]
        owners = [*nodes] * (1 + bool(self.interior.whitened)) + [*self.interior.clutter]
        whiteners = self._whiteners(self.stated) if self.interior.whitened else {}
        whiteners |= {
            i: whiteners[k] for i, k in enumerate(self.interior.clutter, 2 * len(nodes)) if k in whiteners
        }
        return Formulas(
            list(self.variables.values()),
            rows * (1 + bool(self.interior.whitened))
            + ([at_fixed_noise(clutter, self.interior.clutter)] if clutter else []),
            [self.nodes[k].shape[-2] for k in owners],
            {k: x.reshape(count, *x.shape[-2:]) for k, x in whiteners.items()},
            outputs={x.digest: x for x in self.outputs},
            rooms=self._rooms,
        )

    def _whiteners(self, arguments: Arguments, *, are_all: bool = False) -> dict[int, Any]:
        """From the fixed noise to that of these arguments; constant ones only if they `are_all`."""
        powers, shares = noise_by_node(arguments, self.carrier_shape), time_shares(self.plain)
        shares = positive(arguments["durations"]) if self.has_free_durations else shares
        found = whiteners_of(by_place(arguments["added_noise"], self.node_names), powers)
        for k, (power, fixed, node) in enumerate(zip(powers, noises(self.plain), self.nodes)):
            if has_formula(gain := np.sqrt(fixed / (power * shares))) or are_all:
                found[k] = gain[..., None, None] * found.get(k, np.eye(node.shape[-2]))
        return found

    def as_formulas(self) -> Arguments:
        return self.arguments

    def first_values(self, variables: Sequence[Unknown], basis: Array) -> tuple[list[Array], list[float]]:
        return list(self.usual.values()), self.scales

    def setting_of(self, values: Sequence[Array]) -> Values:
        return Values(self.variables, values)

    def values_of(self, setting: Any) -> Sequence[Array]:
        return list(setting.values())

    def heard_at(self, setting: Any) -> Any:
        interior = self.interior._replace(values=setting, typical_outputs=self._typical_outputs)
        channel = self.at(setting)
        if not interior.whitened:
            return changed(channel, interior=interior)
        return heard(channel, self.plain, interior)

    def unwhitened(self, setting: Any) -> tuple[Any, Mapping[int, Array]]:
        whiteners = self._whiteners((channel := self.at(setting)).arguments, are_all=True)
        return changed(
            channel, **self.noise_arguments, durations=self.durations, padded_durations=self.padded_durations
        ), whiteners

    @cached_property
    def _typical_outputs(self) -> dict[Hashable, float]:
        """Each one's value of the middle size at some random settings, by its digest. It gives the unit."""
        if not self.outputs:
            return {}
        generator, ordered = np.random.default_rng(0), in_order(self.outputs)
        each = (values_of(ordered, self._random(generator).by_digest) for _ in range(_SAMPLES))
        samples = np.array([[values[x.digest] for x in self.outputs] for values in each]).T
        usable = [sorted(x[np.isfinite(x) & (x != 0)], key=abs) or [1.0] for x in samples]
        return {x.digest: float(own[len(own) // 2]) for x, own in zip(self.outputs, usable)}

    def _random(self, generator: np.random.Generator) -> Values:
        each = zip(self.variables.values(), self.scales)
        return Values(
            self.variables, [x.nearest(2 * generator.normal(size=x.manifold.size), s) for x, s in each]
        )

    def typical(self) -> Any:
        return heard(self.plain, self.plain, self.interior) if self.interior.whitened else self.plain

    def with_bare_errors(self) -> Any:
        plain, interior = self.plain, self.interior
        return heard(plain, plain, interior, is_whitened=False) if interior.whitened else plain

    def breaches(self, setting: Any) -> dict[str, float]:
        given = self.checked(setting)
        each = ((name, x.breaches(given[name])) for name, x in self.variables.items())
        found = {f"{name}: {rule}": excess for name, broken in each for rule, excess in broken.items()}
        return found | (broken_rules(given.of(self.stated["durations"])) if self.has_free_durations else {})

    def baseline_setting(self, seed: int, power: float | None) -> Any:
        """Phases are random, and differ from one channel to the next."""
        generator = np.random.default_rng([seed, self._entropy])
        arrays = [
            x.nearest(generator.uniform(0, 2 * np.pi, x.size), 1)
            if isinstance(x, Phases)
            else self.usual[name]
            for name, x in self.variables.items()
        ]
        return Values(self.variables, arrays)

    @property
    def _entropy(self) -> int:
        """Eight digits of the channel's size, which another processor has too."""
        return int(np.frexp(sum(np.abs(centre_of(x)).sum() for x in self.nodes))[0] * 1e8)

    def holding(self, values: Mapping[bytes, Array]) -> Any:
        """The channel in which these variables, by their digests, are constants."""
        results = substituted(self._ordered, values)
        return self.restated(mapped(self.stated, lambda x: results[x.digest]))

    def restated(self, arguments: Arguments) -> Any:
        return (
            changed(self.build(**arguments), places=self.places) if self.places else self.build(**arguments)
        )

    def without_eavesdroppers(self) -> Any:
        return self.restated(without_eavesdroppers_in(self.stated))

    def perturbed(self, amplitude: float, generator: np.random.Generator) -> Any:
        return self.restated(with_nodes_in(self.stated, shifted(nodes_in(self.stated), amplitude, generator)))

    @property
    def hardware_key(self) -> Any:
        """Each problem of a batch has formulas of its own, and they must agree only in these."""
        rules = [(x.manifold[:4], getattr(x, "spacing", 0) > 0) for x in self.variables.values()]
        return f"formulas of {rules}, with {len(self.outputs)} in the rates, the goal and the limits"

    def flattened(self) -> tuple[list[FlatStep], Arguments, list[Place]]:
        """All formulas as one list of rows; and the arguments and outputs, with a `Place` for each."""
        rows, places = flattened(self._roots)
        at = {x.digest: Place(place) for x, place in zip(self._roots, places)}
        stated, outputs = mapped([self.stated, self.outputs], lambda x: at[x.digest])
        return rows, stated, outputs

    def __reduce__(self) -> Any:
        """Each formula would otherwise bring its own copy of what they share."""
        return _unpickled, (*self.flattened(), self.build), {"places": dict(self.places)}

    def _described(self) -> str:
        listed = ", ".join(f"{name!r} ({type(x).__name__} {x.shape})" for name, x in self.variables.items())
        plain: Nodes = self.plain
        return f"{plain._described()}, a formula of {listed}"


def _unpickled(rows: Any, stated: Any, outputs: Any, build: Builder) -> FormulaChannel:
    formulas = restored(rows)
    stated, outputs = mapped([stated, outputs], lambda x: formulas[x.row])
    return FormulaChannel(stated, build, outputs)
