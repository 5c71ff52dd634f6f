"""Arrays in JSON: nested lists; complex ones as {"real": ..., "imag": ...} or with strings like "1+2j"."""

import json
import math
from typing import Any

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.files.entries import SOLE, Entry, entry_of, unusable
from cvxsec.files.numbers import parse_number

_PART_KEYS = (("real", "imag"), ("re", "im"))


def read_json(text: str) -> dict[str, Entry]:
    try:
        document = json.loads(text, object_pairs_hook=_no_repeats)
    except json.JSONDecodeError as error:
        raise InvalidInputError(f"it is not valid JSON, or is truncated: {error}.") from None
    if isinstance(document, dict) and _parts(document) is None:
        return {name: _entry(value, name) for name, value in document.items()}
    return {SOLE: _entry(document, "the array")}


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        names = [name for name, _ in pairs]
        raise InvalidInputError(f"the key {next(x for x in found if names.count(x) > 1)!r} appears twice.")
    return found


def _parts(value: dict[str, Any]) -> tuple[Any, Any] | None:
    return next(
        ((value[real], value[imag]) for real, imag in _PART_KEYS if value.keys() == {real, imag}), None
    )


def _entry(value: Any, name: str) -> Entry:
    if isinstance(value, dict) and _parts(value) is None:
        return entry_of({key: _entry(item, f"{name}.{key}") for key, item in value.items()})
    if isinstance(value, str) and parse_number(value) is None:
        return entry_of(value)
    try:
        return entry_of(_array(value, name))
    except InvalidInputError as error:
        if isinstance(value, list) and value and all(_is_nested(item) for item in value):
            return entry_of([_entry(item, f"{name}[{i}]") for i, item in enumerate(value)])
        return unusable("not an array", str(error))


def _is_nested(value: Any) -> bool:
    """Matrices may differ in size, as a cell's do; rows may not."""
    return isinstance(value, dict) or (
        isinstance(value, list) and all(isinstance(row, list | dict) for row in value)
    )


def _array(value: Any, name: str) -> Any:
    if isinstance(value, dict) and (parts := _parts(value)):
        real, imaginary = (_array(part, name) for part in parts)
        if real.shape != imaginary.shape:
            raise InvalidInputError(f"the real and imaginary parts of {name} differ in shape.")
        return np.stack([real, imaginary], axis=-1).astype(float).view(complex)[..., 0]
    if isinstance(value, list):
        if all(type(item) is float for item in value):
            return np.array(value)
        items = [_array(item, f"{name}[{i}]") for i, item in enumerate(value)]
        if ragged := [i for i, item in enumerate(items) if item.shape != items[0].shape]:
            raise InvalidInputError(
                f"{name} is ragged: {name}[{ragged[0]}] has shape {items[ragged[0]].shape}, "
                f"and {name}[0] has {items[0].shape}."
            )
        return np.array(items)
    number = parse_number(value) if isinstance(value, str) else value
    if not isinstance(number, int | float | complex):
        raise InvalidInputError(
            f"{name} is {'empty' if value in (None, '') else repr(value)[:40]}, not a number."
        )
    return np.array(number, complex if isinstance(number, complex) else float)


def to_json(value: Any, non_finite: Any = str) -> Any:
    """Plain data for strict JSON, which has no NaN or infinity: `non_finite` gives what stands for them."""
    if isinstance(value, np.ndarray | np.generic | complex):
        if np.iscomplexobj(value):
            return {"real": to_json(np.real(value), non_finite), "imag": to_json(np.imag(value), non_finite)}
        array = np.asarray(value)
        return array.tolist() if np.isfinite(array).all() else to_json(array.tolist(), non_finite)
    if isinstance(value, dict):
        return {str(key): to_json(item, non_finite) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item, non_finite) for item in value]
    return non_finite(value) if isinstance(value, float) and not math.isfinite(value) else value


def from_json(value: Any) -> Any:
    """A number or an array from `to_json`."""
    array = _array(value, "a stored array")
    return array if array.ndim else array.item()
