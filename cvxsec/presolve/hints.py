"""The rules for each signal of a program, and the hints that its starts are built from."""

from typing import Any

import numpy as np

from cvxsec.numerics.linalg import Array
from cvxsec.presolve.graph import floors
from cvxsec.presolve.instance import Instance
from cvxsec.rates.formula import Dominance, Formula

# The worth of a signal that only jams, against the best receiver's.
_JAMMING = 0.3
# What becomes of a signal that has power and no positive rate: `Silence` in engine/program/program.h.
_NEVER, _IF_FREE, _ALWAYS, _UNWANTED = range(4)


def signal_arrays(instance: Instance, formula: Formula, nodes: int) -> dict[str, Any]:
    """`formula` has the program's terms, at its own nodes."""
    feasible, roles, credit = instance.feasible, formula.roles, instance.formula.credit
    by_node = np.zeros((2, instance.blocks, nodes))
    by_node[..., : roles.serves.shape[1]] = roles.audiences
    is_asked = np.zeros_like(instance.weights, bool) if instance.targets is None else instance.targets > 0
    if instance.objective.traits.is_least or instance.objective.traits.needs_positive_rates:
        is_asked |= instance.weights > 0
    worths, needs = instance.worth @ credit, is_asked @ credit > 0
    if (graph := instance.graph) is not None:
        worths = np.where(worths > 0, worths, graph.aimed_leaves.roles.serves.any(axis=1))
        # With a share of a split, a rate can do without its own signal.
        needs &= not graph.totals
        for term, _ in floors(graph):
            wanted = term.masks(instance.blocks, 0)[0]
            needs |= wanted & (wanted.sum() == 1)
    silences = np.full((instance.batch, instance.blocks), _NEVER)
    if instance.forbids_jamming:
        silences[:, : instance.formula.count] = _ALWAYS
    elif instance.formula.dominance is Dominance.EQUATION_4:
        silences[:, : instance.formula.count] = np.where(instance.worth > 0, _IF_FREE, _UNWANTED)
    shape = 0, instance.blocks, instance.dimension, instance.dimension
    return {
        "audiences": by_node[0],
        "leaks": by_node[1],
        "only_jams": roles.only_jams,
        "fills": _fillers(instance) & feasible.needs_rank,
        "worths": np.where(roles.only_jams, _JAMMING, worths),
        "needs": needs,
        "silences": silences,
        "most_streams": instance.most_streams,
        "projectors": np.array(
            np.zeros(shape) if feasible.allowed is None else feasible.allowed, complex, ndmin=4
        ),
    }


def _fillers(instance: Instance) -> Array:
    """The blocks that give S its rank: the last, if it serves nobody and is free to; or else all."""
    is_last = np.arange(instance.blocks) == instance.blocks - 1
    is_free = instance.most_streams[-1] == instance.dimension and instance.feasible.shared
    return is_last | (not is_free or instance.formula.roles.serves[-1].any())
