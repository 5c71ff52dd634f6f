"""Numbers on the command line: powers with units, lists and ranges."""

import math
import re
from argparse import ArgumentTypeError
from typing import NamedTuple

import numpy as np

from cvxsec.model.objectives import BUILT_IN
from cvxsec.model.units import db, dbm

_UNITS = {"": "", "w": "", "mw": "mW", "db": "dB", "dbw": "dB", "dbm": "dBm"}
_MOST_POINTS = 10_000
OBJECTIVES = {"weighted-sum": None} | {
    re.sub("(?<=.)(?=[A-Z])", "-", name).lower(): x for name, x in BUILT_IN.items()
}


class Power(NamedTuple):
    number: float
    unit: str

    @property
    def linear(self) -> float:
        """In watts, or in the unit of the noise."""
        if self.unit.startswith("dB"):
            return float(dbm(self.number) if self.unit == "dBm" else db(self.number))
        return self.number / 1000 if self.unit == "mW" else self.number


def power(text: str) -> Power:
    match = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]*)\s*", text.lower())
    if not match or match[2] not in _UNITS or ("db" in match[2] and abs(float(match[1])) > 1000):
        raise ArgumentTypeError(f"{text!r} is not a power; write 1, 0.5W, 100mW, 20dB or 30dBm")
    return Power(float(match[1]), _UNITS[match[2]])


def powers(text: str) -> list[Power]:
    """A list such as 1,10 or 0dB,10dB; or a range that includes its end, first:step:last as in MATLAB."""
    parts = [power(part) for part in text.split(":" if ":" in text else ",")]
    if parts[-1].unit and ":" not in text and not all(part.unit for part in parts):
        raise ArgumentTypeError(f"in {text!r}, give every value its unit")
    if ":" not in text:
        return parts
    units = {part.unit for part in parts} - {""}
    first, step, last = (part.number for part in parts) if len(parts) == 3 else (0.0, 0.0, 0.0)
    if len(units) > 1 or not step or not 1 <= (last - first) / step + 1e-9 < _MOST_POINTS:
        raise ArgumentTypeError(
            f"{text!r} is not a range; write first:step:last with one unit, as in 0:5:30dBm"
        )
    numbers = first + step * np.arange(math.floor((last - first) / step + 1e-9) + 1)
    return [Power(float(f"{number:.12g}"), next(iter(units), "")) for number in numbers]


def noises(text: str) -> list[Power] | str:
    """Powers, or the name of a file's variable that holds them."""
    return text if text[:1].isalpha() else powers(text)


def numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list of numbers, such as 0.6,0.4") from None


def indices(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list of whole numbers, such as 0,1,2") from None


def order(text: str) -> list[int] | list[str]:
    return [text] if text == "best" else indices(text)


def names(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def rates(text: str) -> list[float]:
    """In nats, from a list such as 0.5,1 or 1bit,2bits."""
    parts = [re.fullmatch(r"(.*?)\s*(bits?|nats?)?\s*", part.lower()) for part in text.split(",")]
    words, units = zip(*(x.groups("") for x in parts if x))
    if any(units) and not all(units):
        raise ArgumentTypeError(f"in {text!r}, give every value its unit")
    return [x * (math.log(2) if "bit" in unit else 1) for x, unit in zip(numbers(",".join(words)), units)]


def objective(text: str) -> str:
    """A name from `OBJECTIVES`, however it is spelt: max-min, max_min or MaxMin."""
    by_letters = {name.replace("-", ""): name for name in OBJECTIVES}
    if (letters := re.sub("[-_ ]", "", text.lower())) not in by_letters:
        raise ArgumentTypeError(f"{text!r} is not one of {', '.join(OBJECTIVES)}")
    return by_letters[letters]


def choice(text: str) -> str:
    return text.lower().replace("-", "_")


def blocklength(text: str) -> tuple[int, float, float]:
    listed = numbers(text)
    if len(listed) != 3 or not listed[0].is_integer():
        raise ArgumentTypeError(f"{text!r} is not symbols,error,leakage, such as 200,1e-5,1e-2")
    return int(listed[0]), listed[1], listed[2]


def hybrid(text: str) -> tuple[int, str, int | None]:
    if not (found := re.fullmatch(r"(\d+)(?:,(full|partial))?(?:,(\d+))?", text.replace(" ", ""))):
        raise ArgumentTypeError(
            f"{text!r} is not chains, with any connection and bits, such as 4 or 4,partial,2"
        )
    return int(found[1]), found[2] or "full", found[3] and int(found[3])  # type: ignore[return-value]
