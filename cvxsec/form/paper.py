"""Recognises the forms of which more is known: the paper's, for BSMM and the proof, and the semidefinite."""

from cvxsec.channels.adjustable import Adjustable
from cvxsec.form.form import Form
from cvxsec.model.constraints import ServedBy
from cvxsec.model.objectives import MaxMin, MinPower
from cvxsec.rates.built_in import BuiltIn


def has_equation_4(form: Form) -> bool:
    """Whether the rates are the paper's, on channels that are known."""
    is_papers = isinstance(form.model, BuiltIn) and form.model.is_papers(form.eavesdroppers)
    return is_papers and not (form.uncertain or form.self_noise)


def has_papers_rates(form: Form) -> bool:
    """Whether they are so for one transmitter, and with any number of streams."""
    is_served_apart = any(isinstance(x.term, ServedBy) for x in form.constraints)
    return has_equation_4(form) and form.streams is None and not is_served_apart


def is_papers(form: Form) -> bool:
    """Whether the paper states it: the weighted sum of those rates, under any convex constraint."""
    return has_papers_rates(form) and not (form.has_goal or form.carriers or form.has_hardware)


def has_only_caps_on_the_total(form: Form) -> bool:
    """Then less of any signal is always feasible, and the paper's theorems apply."""
    return all(x.is_upper_limit and x.on_total(form.transmitter.antennas) for x in form.statements)


def forbids_jamming(form: Form) -> bool:
    """Whether a receiver without a positive rate must be silent. In the paper's model it never gains."""
    may_jam = not form.is_built_in or has_papers_rates(form) or form.transmitter.common
    return not may_jam and form.counts_rates


def is_linear_precoding(form: Form) -> bool:
    return isinstance(form.model, BuiltIn) and form.model.name[0] == "linear"


def is_semidefinite(form: Form) -> bool:
    """Whether it is about floors and caps on one-antenna SINRs, for a bound on single designs."""
    if (
        not (isinstance(form.objective, MaxMin | MinPower) and form.is_built_in)
        or form.formula.remainders
        or form.self_noise
    ):
        return False
    if form.carriers or isinstance(form.channel, Adjustable) or form.uncertain or form.is_for_a_schedule:
        return False
    is_linear, has_rows = is_linear_precoding(form), bool(form.rows)
    if is_linear and not form.eavesdroppers and all(x.shape[0] == 1 for x in form.channel.receivers):
        return True
    is_asked = has_rows and (is_linear or form.receivers == 1)
    return isinstance(form.objective, MinPower) and (is_asked or not (has_rows or form.counts_rates))
