"""The arguments that make a channel, as a tree in which a formula may stand for any array."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.algebra.expression import Expression, as_expression, has_formula
from cvxsec.channels.nodes import NOISES, AddedNoise
from cvxsec.channels.uncertainty import ByCarrier, Uncertain, stacked
from cvxsec.frozen import changed

Arguments = dict[str, Any]  # those of `from_nodes`

KINDS = "receivers", "eavesdroppers", "listeners"


@dataclass(frozen=True)
class Place:
    """Stands for the formula in this row."""

    row: int


def formulas_in(tree: Any) -> Iterator[Expression]:
    if isinstance(tree, Expression):
        yield tree
    elif isinstance(tree, list | tuple | dict):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from formulas_in(branch)
    elif isinstance(tree, Uncertain):
        yield from formulas_in(tree.nodes if isinstance(tree, ByCarrier) else tree.centre)


def has_formulas(tree: Any) -> bool:
    return next(formulas_in(tree), None) is not None


def mapped(tree: Any, change: Callable[[Any], Any]) -> Any:
    """With each formula, or each `Place`, changed."""
    if isinstance(tree, Expression | Place):
        return change(tree)
    if isinstance(tree, dict):
        return {name: mapped(x, change) for name, x in tree.items()}
    if isinstance(tree, AddedNoise):
        return AddedNoise(mapped(tree.through, change), tuple(mapped(tree.clutter, change)))
    if isinstance(tree, list | tuple):
        return [mapped(x, change) for x in tree]
    if isinstance(tree, ByCarrier):
        return changed(tree, nodes=tuple(mapped(tree.nodes, change)))
    has_centre = isinstance(tree, Uncertain) and isinstance(tree.centre, Expression | Place)
    return tree.about(change(tree.centre)) if has_centre else tree


def with_zeros(tree: Any) -> Any:
    """In the place of each formula, for checks of the shapes."""
    return mapped(tree, lambda x: np.zeros(x.shape))


def nodes_in(arguments: Arguments) -> list[Any]:
    return [*arguments["receivers"], *arguments["eavesdroppers"], *arguments["listeners"].values()]


def with_nodes_in(arguments: Arguments, nodes: Sequence[Any]) -> Arguments:
    first, second = np.cumsum([len(arguments[kind]) for kind in KINDS[:2]])
    listeners = dict(zip(arguments["listeners"], nodes[second:]))
    return arguments | dict(zip(KINDS, (tuple(nodes[:first]), tuple(nodes[first:second]), listeners)))


def without_eavesdroppers_in(arguments: Arguments) -> Arguments:
    gone = {f"eavesdropper {e}" for e in range(len(arguments["eavesdroppers"]))}
    added = {name: x for name, x in arguments["added_noise"].items() if name not in gone}
    return arguments | {"eavesdroppers": [], "eavesdropper_noise": None, "added_noise": added}


def noises_in(arguments: Arguments, front: tuple[int, ...]) -> Iterator[Any]:
    """For each kind of node that there is: an array or a formula, with the nodes' axis last."""
    for name, kind in zip(NOISES, KINDS):
        noise, nodes = arguments["noise" if arguments[name] is None else name], arguments[kind]
        noise = [noise[x] for x in nodes] if isinstance(noise, Mapping) else noise
        if nodes:
            powers = as_expression(noise) if has_formula(noise) else np.asarray(noise, float)
            is_by_carrier = front and powers.ndim == 2 and powers.shape[:1] == front
            yield np.broadcast_to(powers if is_by_carrier else powers.ravel(), (*front, len(nodes)))


def noise_by_node(arguments: Arguments, front: tuple[int, ...]) -> list[Any]:
    return [x[..., k] for x in noises_in(arguments, front) for k in range(x.shape[-1])]


def stacked_arguments(each: Sequence[Arguments]) -> Arguments:
    """Those of the channel that has these as its carriers."""
    nodes = [stacked(x) for x in zip(*map(nodes_in, each))]
    arguments = with_nodes_in(each[0], nodes)
    names = [name for name, kind in zip(NOISES, KINDS) if each[0][kind]]
    for name, by_carrier in zip(names, zip(*(noises_in(x, ()) for x in each))):
        if has_formula(powers := stacked(by_carrier)):
            arguments[name] = powers if len(each) > 1 else powers[0]
        elif (powers != powers[0]).any():
            arguments[name] = checks.read_only(powers)
        elif arguments[name] is None or has_formulas(arguments["noise"]):
            arguments[name] = powers[0]
    noisy = dict.fromkeys(name for x in each for name in x["added_noise"])
    added = {name: _stacked_noise([x["added_noise"].get(name, AddedNoise()) for x in each]) for name in noisy}
    return arguments | {"added_noise": added}


def _stacked_noise(each: Sequence[AddedNoise]) -> AddedNoise:
    """Zeros stand for what a carrier lacks."""

    def padded(matrices: list[Any]) -> Any:
        if not (shapes := [x.shape for x in matrices if x is not None]):
            return None
        rows, columns = max(shapes)
        listed = [np.zeros((rows, columns)) if x is None else x for x in matrices]
        spare = (np.zeros((rows, columns - x.shape[1])) for x in listed)
        return stacked([np.concatenate([x, y], 1) if y.size else x for x, y in zip(listed, spare)])

    count = max(len(x.clutter) for x in each)
    clutter = (padded([x.clutter[i] if i < len(x.clutter) else None for x in each]) for i in range(count))
    return AddedNoise(padded([x.through for x in each]), tuple(clutter))


def on_carrier(arguments: Arguments, carrier: int) -> Arguments:
    """Those of `channel_as_given`, for one of them."""
    noises = {name: x[carrier] if getattr(x := arguments[name], "ndim", 0) == 2 else x for name in NOISES}
    added = {
        name: AddedNoise(
            None if x.through is None else x.through[carrier], tuple(y[carrier] for y in x.clutter)
        )
        for name, x in arguments["added_noise"].items()
    }
    own = (
        with_nodes_in(arguments, [x[carrier] for x in nodes_in(arguments)]) | noises | {"added_noise": added}
    )
    return {name: x for name, x in own.items() if name != "durations"}
