"""The variables in a problem's rates, goal and limits: the channel designs them, unless they are held."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cvxsec.algebra.expression import in_order as formulas_in_order
from cvxsec.algebra.expression import substituted
from cvxsec.algebra.setting import Values, matched
from cvxsec.algebra.unknown import Unknown
from cvxsec.channels.formula_channel import FormulaChannel
from cvxsec.model.leaves import OfVariables
from cvxsec.model.quantities import (
    Inequality,
    Op,
    Quantity,
    as_quantity,
    combined,
    exp,
    in_order,
    log,
    minimum,
    on_curve,
)
from cvxsec.model.wording import Called, OfSystem
from cvxsec.numerics.linalg import Array
from cvxsec.problem.specification import Specification
from cvxsec.rates.formula import Formula
from cvxsec.rates.own import OwnRates


def _variables_of(problem: Specification) -> dict[str, Unknown]:
    return problem.channel.variables if isinstance(problem.channel, FormulaChannel) else {}


def checked_values(problem: Specification, given: Any) -> Values:
    """A user's, for some of the problem's variables. They must keep the variables' rules."""
    listed = matched(variables := _variables_of(problem), given, "fix")
    arrays = [variables[name].kept(x, f"The value of {name!r}") for name, x in listed.items()]
    return Values({name: variables[name] for name in listed}, arrays)


def held_arguments(problem: Specification, held: Values) -> dict[str, Any]:
    """The arguments of `Problem` and its `own_rates`, with constants for these; or none, if it lacks them."""
    if not (constants := checked_values(problem, held).by_digest):
        return {}
    channel: Any = problem.channel
    rates = problem.form.model if isinstance(problem.form.model, OwnRates) else None
    if rates and (quantities := _holding(rates.compiled.quantities, constants)):
        rates = replace(rates, compiled=Formula.of(quantities, rates.compiled.signals))
    return {
        "channel": channel.holding(constants),
        "constraints": [_function_holding(x, constants) for x in problem.constraints],
        "objective": _function_holding(problem.objective, constants),
        "own_rates": rates,
    }


def _function_holding(term: Any, constants: Mapping[bytes, Array]) -> Any:
    called = term.function if isinstance(term, OfSystem) else None
    if not isinstance(called, Called) or (quantities := _holding(called.quantities, constants)) is None:
        return term
    before = called.returned if isinstance(called.returned, list) else [called.returned]
    after = [replace(x, room=y) if isinstance(x, Inequality) else y for x, y in zip(before, quantities)]
    return type(term)(replace(called, returned=after if before is called.returned else after[0]))


def _holding(roots: list[Quantity], constants: Mapping[bytes, Array]) -> list[Quantity] | None:
    """None if they have none of these variables."""
    ordered = list(in_order(roots))
    formulas = formulas_in_order(x.detail.formula for x in ordered if isinstance(x.detail, OfVariables))
    if not any(x.digest in constants for x in formulas):
        return None
    results, built = substituted(formulas, constants), dict[int, Quantity]()
    for x in ordered:
        if isinstance(x.detail, OfVariables):
            built[id(x)] = as_quantity(
                results[x.detail.formula.digest], "A formula at the values that are held"
            )
        else:
            built[id(x)] = _rebuilt(x, [built[id(y)] for y in x.arguments])
    return [built[id(x)] for x in roots]


def _rebuilt(quantity: Quantity, arguments: list[Quantity]) -> Quantity:
    """By the algebra's own functions, which fold the constants."""
    op, detail = quantity.op, quantity.detail
    if all(x is y for x, y in zip(arguments, quantity.arguments)):
        return quantity
    if op is Op.SUM:
        return combined(zip(detail[0], arguments), detail[1])
    if op is Op.PART:
        return Quantity(op, tuple(arguments), detail, 0)
    if op is Op.MINIMUM:
        return minimum(arguments)
    if op in (Op.PRODUCT, Op.POWER):
        return arguments[0] * arguments[1] if op is Op.PRODUCT else arguments[0] ** detail
    if op is Op.CURVE:
        return on_curve(detail, arguments[0])  # type: ignore[no-any-return]
    return log(arguments[0]) if op is Op.LOG else exp(arguments[0])  # type: ignore[no-any-return]
