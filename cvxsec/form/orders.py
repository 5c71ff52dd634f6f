"""What is known of a form's best encoding order, before any solve."""

from enum import IntEnum

from cvxsec.form.form import Form
from cvxsec.form.paper import has_papers_rates, is_papers
from cvxsec.numerics.linalg import Array
from cvxsec.rates.built_in import BestOrder, BuiltIn
from cvxsec.rates.own import OwnRates


class Reordering(IntEnum):
    """Which other encoding orders the search tries: `Reordering` in engine/search/orders.h."""

    NONE = 0
    BY_MULTIPLIERS = 1
    BY_NEIGHBOURS = 2
    ALL = 3


def by_falling_weight(weights: Array) -> tuple[int, ...]:
    values = weights.tolist()
    return tuple(sorted(range(len(values)), key=lambda k: -values[k]))


def first_order(form: Form) -> tuple[int, ...]:
    """The stated order; or, where the solve chooses it, that of falling weights."""
    if not form.is_built_in:
        return tuple(range(form.transmitter.data))
    if isinstance(form.order, tuple):
        return form.order
    is_open = form.likely_order is not None and form.has_goal and reordering(form)
    return (form.likely_order if is_open else None) or by_falling_weight(form.weights)


def is_dirty_paper(form: Form) -> bool:
    """For more than one receiver."""
    return isinstance(form.model, BuiltIn) and form.model.name[0] == "dpc" and form.receivers > 1


def chooses_order(form: Form) -> bool:
    """Whether the encoding order is left to the solve."""
    return form.order is None and is_dirty_paper(form) and form.has_goal


def order_matters(model: BuiltIn | OwnRates, eavesdroppers: int) -> bool:
    if not isinstance(model, BuiltIn) or model.best_order is BestOrder.IRRELEVANT:
        return False
    return model.best_order is not BestOrder.ALWAYS or eavesdroppers > 0


def multipliers_tell_the_order(form: Form) -> bool:
    """Whether the best order is that of falling multipliers, by the paper's Theorem 1."""
    is_on_total = all(x.on_total(form.transmitter.antennas) for x in form.statements)
    return has_papers_rates(form) and is_on_total and not form.graph.has_rates


def falling_weights_are_best(form: Form) -> bool:
    """Whether no other encoding order can be better than the default."""
    if not (isinstance(form.model, BuiltIn) and order_matters(form.model, form.eavesdroppers)):
        return True
    if form.has_goal:
        return False
    if form.model.best_order is BestOrder.ALWAYS:
        return form.eavesdroppers <= 1 and not (form.uncertain or form.graph.has_rates)
    return multipliers_tell_the_order(form)


def reordering(form: Form) -> Reordering:
    if form.order == "best":
        is_known = not is_papers(form) and falling_weights_are_best(form)
        return Reordering.NONE if is_known else Reordering.ALL
    if not chooses_order(form):
        return Reordering.NONE
    return Reordering.BY_MULTIPLIERS if multipliers_tell_the_order(form) else Reordering.BY_NEIGHBOURS
