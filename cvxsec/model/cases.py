"""A quantity with minima in it, as the least of some plain sums."""

import math
from collections.abc import Sequence
from itertools import chain, product

from cvxsec.errors import InvalidInputError
from cvxsec.model.quantities import Op, Quantity, combined

# A sum of minima has a case for each choice in each, and every case is a row of the Newton system.
MAX_CASES = 4096


class TooManyCases(InvalidInputError):
    """A sum of many minima is better left as it is."""


def cases(quantity: Quantity, most: int = MAX_CASES, factor: float = 1.0) -> list[Quantity]:
    """Sums of which factor x the quantity is the least. None has a minimum with a plus sign as a summand."""
    summands, constant = quantity.summands()
    own, choices = [], []
    for share, x in summands:
        if x.op is Op.SUM:
            choices.append(cases(x, most, factor * share))
        elif x.op is Op.MINIMUM and factor * share > 0:
            choices.append([case for option in x.arguments for case in cases(option, most, factor * share)])
        else:
            own.append((factor * share, x))
    if (count := math.prod(map(len, choices))) > most:
        raise TooManyCases(
            f"its minima and maxima make {count:,} cases, and the limit is {most:,}. Return the parts of a "
            "sum as separate rates."
        )
    return [_flat(own, factor * constant, choice) for choice in product(*choices)]


def _flat(own: list[tuple[float, Quantity]], constant: float, others: Sequence[Quantity]) -> Quantity:
    parts = [x.summands() for x in others]
    return combined(chain(own, *(x for x, _ in parts)), constant + sum(x for _, x in parts))
