"""The rules that a setting keeps: grids of phases, intervals and shapes."""

from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array

# Hardware can take a setting that is this near to one of its own: in radians, wavelengths or as a share.
HARDWARE_TOLERANCE = 1e-9
# Beyond so many bits, a phase's steps are finer than any solve is accurate.
MAX_BITS = 16


def checked_bits(bits: Any, name: str = "bits") -> int | None:
    if bits is not None and checks.integer(bits, name) > MAX_BITS:
        raise InvalidInputError(
            f"{name} is {bits}; the limit is {MAX_BITS}. For continuous phases, pass None."
        )
    return None if bits is None else int(bits)


def nearest_phases(phases: Array, bits: int | None) -> Array:
    """From 0 up to 2 pi."""
    if bits is None:
        return np.mod(np.mod(phases, 2 * np.pi), 2 * np.pi)
    levels = 2**bits
    return np.mod(np.round(phases * levels / (2 * np.pi)), levels) * (2 * np.pi / levels)


def typical_phases(count: int) -> Array:
    """They follow no straight line, which could be a beam, and lie on no grid."""
    return np.arange(1.0, count + 1) ** 2 % (2 * np.pi)


def off_grid(coefficients: Array, bits: int | None) -> Array:
    """How far each lies from one of its modulus whose phase has these bits."""
    nearest = np.abs(coefficients) * np.exp(1j * nearest_phases(np.angle(coefficients), bits))
    return np.abs(coefficients - nearest) * (bits is not None)


def breaches(errors: dict[str, Any]) -> dict[str, float]:
    """From rules, each with its errors."""
    worst = {rule: float(np.max(error, initial=0)) for rule, error in errors.items()}
    return {rule: x for rule, x in worst.items() if not x <= HARDWARE_TOLERANCE}


def of_shape(value: Any, name: str, shape: tuple[int, ...], what: str, *, is_real: bool = False) -> Array:
    """Axes of length 1 may be missing, or spare."""
    array = checks.numeric_array(value, name)
    if is_real and np.iscomplexobj(array):
        raise InvalidInputError(f"{name} must be real, not complex.")
    if array.squeeze().shape != tuple(x for x in shape if x > 1):
        raise InvalidInputError(f"{name} has shape {array.shape}, and must be {what}: {shape}.")
    return array.reshape(shape)


def intervals(value: Any, name: str, what: str) -> Array:
    """A (low, high) for each of something, as an array with two columns. An end may be infinite."""
    array = checks.as_array(value, name)
    if array.dtype.kind not in "iuf" or array.ndim != 2 or array.shape[1] != 2 or np.isnan(array).any():
        raise InvalidInputError(
            f"{name} must list a (low, high) for each {what}, as in [(0, 4)], not {value!r}."
        )
    if len(wrong := np.flatnonzero(array[:, 0] > array[:, 1])):
        raise InvalidInputError(
            f"{name}[{wrong[0]}] is {tuple(array[wrong[0]].tolist())}: its low end is above its high one."
        )
    return checks.read_only(array.astype(float))
