"""A channel whose matrices or noises are formulas of variables."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxsec.algebra.expression import (
    Expression,
    FlatStep,
    as_expression,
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
from cvxsec.channels.nodes import NOISES, Interior, Nodes, noises
from cvxsec.channels.uncertainty import Uncertain, centre_of, shifted
from cvxsec.channels.whitening import with_interior
from cvxsec.errors import InvalidInputError
from cvxsec.frozen import changed
from cvxsec.numerics.linalg import TINY, Array

Arguments = dict[str, Any]  # those of `channel_as_given`, for one carrier
# No unit is further from 1 than these powers of ten.
_LEAST_EXPONENT, _MOST_EXPONENT = -21, 18
# A change of the channel by the first share is plain to see. One by the second shows that the unit 1 will do.
_PLAIN, _FAINT = 0.05, 1e-4
# The random settings that are tried, if the formulas are not finite at the usual one.
_FINITE_TRIALS = 30
# Those from which a formula's size is taken.
_SAMPLES = 5


class Builder(NamedTuple):
    """Makes channels of arguments. The plain ones' modules import this one, so they hand themselves in."""

    one: Callable[..., Any]  # takes one carrier's
    join: Callable[[list[Any]], Any] | None = None  # None if there is no axis for carriers

    def channel(self, carriers: list[Arguments], outputs: Sequence[Expression] = ()) -> Any:
        if outputs or next(formulas_in(carriers), None) is not None:
            return FormulaChannel(carriers, self, outputs)
        return self.plain(carriers)

    def plain(self, carriers: list[Arguments]) -> Any:
        return self.join([self.one(**x) for x in carriers]) if self.join else self.one(**carriers[0])


@dataclass(frozen=True)
class _Carriers(Sequence[Any]):
    """Each carrier's channel, which is made when it is asked for."""

    build: Builder
    carriers: list[Arguments]

    def __len__(self) -> int:
        return len(self.carriers)

    def __getitem__(self, index: Any) -> Any:
        chosen = self.carriers[index]
        return (
            tuple(self.build.one(**x) for x in chosen)
            if isinstance(index, slice)
            else self.build.one(**chosen)
        )


def formulas_in(tree: Any) -> Iterator[Expression]:
    """Among a channel's arguments, at any depth."""
    if isinstance(tree, Expression):
        yield tree
    elif isinstance(tree, list | tuple | dict):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from formulas_in(branch)
    elif isinstance(tree, Uncertain):
        yield from formulas_in(tree.centre)


@dataclass(frozen=True)
class Place:
    """Stands for the formula in this row."""

    row: int


def _mapped(tree: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(tree, Expression | Place):
        return change(tree)
    if isinstance(tree, dict):
        return {name: _mapped(x, change) for name, x in tree.items()}
    if isinstance(tree, list | tuple):
        return [_mapped(x, change) for x in tree]
    has_centre = isinstance(tree, Uncertain) and isinstance(tree.centre, Expression | Place)
    return tree.about(change(tree.centre)) if has_centre else tree


def with_zeros(tree: Any) -> Any:
    """In the place of each formula, for checks of the shapes."""
    return _mapped(tree, lambda x: np.zeros(x.shape))


def nodes_in(arguments: Arguments) -> list[Any]:
    return [*arguments["receivers"], *arguments["eavesdroppers"], *arguments["listeners"].values()]


def _identities(variables: Mapping[str, Unknown]) -> list[tuple[str, bytes]]:
    return [(name, x.digest) for name, x in variables.items()]


def arguments_of(channel: Any) -> list[Arguments]:
    """For each carrier of any channel."""
    if isinstance(channel, Adjustable):
        return channel.as_formulas()
    return [x.by_kind(x.nodes) | x.noise_arguments for x in getattr(channel, "channels", [channel])]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class FormulaChannel(Adjustable):
    """What `Channel` gives for formulas. Its nodes are those, and its noises are numbers at some setting.

    Attributes:
        variables: by their names.
        carriers: what each was made of. Without a `Multicarrier` there is one.
        outputs: the formulas of one number that a problem's rates, goal and limits hold.
        scales: for each variable, the size of the entries that nothing else gives one.
        usual: a setting of no merit, but for any starts.
    """

    variables: dict[str, Unknown]
    carriers: list[Arguments]
    outputs: tuple[Expression, ...]
    scales: list[float]
    usual: Values
    setting_name = "setting"
    build: Builder
    plain: Any  # the channel at the usual setting

    def __init__(
        self,
        carriers: list[Arguments],
        build: Builder,
        outputs: Sequence[Expression] = (),
    ) -> None:
        self._set(carriers=carriers, outputs=tuple(outputs), build=build)
        check_limits(self._ordered)
        self._set(variables=named(self._ordered))
        self._set(scales=[self._scale_of(x) if x.needs_scale else 1.0 for x in self.variables.values()])
        usual, values = self._finite_setting()
        plain = build.plain(_mapped(carriers, lambda x: values[x.digest]))
        by_node = list(zip(*map(nodes_in, carriers)))
        nodes = by_node if build.join else [x for (x,) in by_node]
        self._set(**plain.by_kind(nodes), **plain.noise_arguments, usual=usual, plain=plain)
        if build.join:
            self._set(n_carriers=len(carriers), channels=_Carriers(build, carriers))
        if next(formulas_in([[x[name] for name in NOISES] for x in carriers]), None) is not None:
            self._set(interior=Interior(len(nodes)))

    @cached_property
    def _roots(self) -> list[Expression]:
        return [*formulas_in(self.carriers), *self.outputs]

    @cached_property
    def _ordered(self) -> list[Expression]:
        return in_order(self._roots)

    @cached_property
    def noises_by_node(self) -> list[list[Any]]:
        """On each carrier: a number or a formula."""

        def of_carrier(arguments: Arguments) -> Iterator[Any]:
            for name, kind in zip(NOISES, ("receivers", "eavesdroppers", "listeners")):
                noise, nodes = arguments["noise" if arguments[name] is None else name], arguments[kind]
                noise = [noise[x] for x in nodes] if isinstance(noise, Mapping) else noise
                if nodes:
                    yield from np.broadcast_to(
                        np.ravel(as_expression(noise) if has_formula(noise) else noise), len(nodes)
                    )

        return [list(of_carrier(x)) for x in self.carriers]

    def centres(self, carrier: int) -> list[Any]:
        """Each node's matrix, as an array or a formula."""
        return list(map(centre_of, nodes_in(self.carriers[carrier])))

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
        if not all(np.isfinite(values[x.digest]).all() for x in formulas_in(self.carriers)):
            raise self._not_finite(values, "at this setting")
        return self.build.plain(_mapped(self.carriers, lambda x: values[x.digest]))

    def formulas(self) -> Formulas:
        carriers, fixed = range(len(self.carriers)), noises(self.plain).reshape(len(self.nodes), -1)
        heights = [x.shape[-2] for x in self.nodes]
        rows = np.concatenate([x for c in carriers for x in self.centres(c)]).reshape(
            len(carriers), sum(heights), -1
        )
        rows = rows * fixed.repeat(heights, axis=0).T[..., None] ** -0.5
        by_node = zip(*self.noises_by_node) if self.interior.whitened else ()
        whiteners = {
            k: _whitener(fixed[k] / np.stack(x), heights[k]) for k, x in enumerate(by_node) if has_formula(x)
        }
        copies, outputs = 1 + bool(self.interior.whitened), {x.digest: x for x in self.outputs}
        return Formulas(
            list(self.variables.values()), [rows] * copies, heights * copies, whiteners, {}, outputs
        )

    def as_formulas(self) -> list[Arguments]:
        return self.carriers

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
        return with_interior(channel, changed(channel, **self.noise_arguments), interior)

    def unwhitened(self, setting: Any) -> tuple[Any, list[Array]]:
        shares = noises(self.plain) / noises(channel := self.at(setting))
        whiteners = [_whitener(x, node.shape[-2]) for x, node in zip(shares, self.nodes)]
        return changed(channel, **self.noise_arguments), whiteners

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
        return with_interior(self.plain, self.plain, self.interior) if self.interior.whitened else self.plain

    def breaches(self, setting: Any) -> dict[str, float]:
        given = self.checked(setting)
        each = ((name, x.breaches(given[name])) for name, x in self.variables.items())
        return {f"{name}: {rule}": excess for name, broken in each for rule, excess in broken.items()}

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
        return self.build.channel(_mapped(self.carriers, lambda x: results[x.digest]))

    def without_eavesdroppers(self) -> Any:
        return self.build.channel(
            [x | {"eavesdroppers": [], "eavesdropper_noise": None} for x in self.carriers]
        )

    def perturbed(self, amplitude: float, generator: np.random.Generator) -> Any:
        each = (x | self.by_kind(shifted(nodes_in(x), amplitude, generator)) for x in self.carriers)
        return self.build.channel(list(each))

    @property
    def hardware_key(self) -> Any:
        """Each problem of a batch has formulas of its own, and they must agree only in these."""
        rules = [(x.manifold[:4], getattr(x, "spacing", 0) > 0) for x in self.variables.values()]
        return f"formulas of {rules}, with {len(self.outputs)} in the rates, the goal and the limits"

    def flattened(self) -> tuple[list[FlatStep], list[Arguments], list[Place]]:
        """All formulas as one list of rows; and the carriers and outputs, with a `Place` for each formula."""
        rows, places = flattened(self._roots)
        at = {x.digest: Place(place) for x, place in zip(self._roots, places)}
        carriers, outputs = _mapped([self.carriers, self.outputs], lambda x: at[x.digest])
        return rows, carriers, outputs

    def __reduce__(self) -> Any:
        """Each formula would otherwise bring its own copy of what they share."""
        return _unpickled, (*self.flattened(), self.build)

    def _described(self) -> str:
        listed = ", ".join(f"{name!r} ({type(x).__name__} {x.shape})" for name, x in self.variables.items())
        plain: Nodes = self.plain
        return f"{plain._described()}, a formula of {listed}"


def _whitener(shares: Any, antennas: int) -> Any:
    """For a noise of which the fixed one is this share, on each carrier."""
    return np.sqrt(shares)[..., None, None] * np.eye(antennas)


def _unpickled(rows: Any, carriers: Any, outputs: Any, build: Builder) -> FormulaChannel:
    formulas = restored(rows)
    carriers, outputs = _mapped([carriers, outputs], lambda x: formulas[x.row])
    return FormulaChannel(carriers, build, outputs)
