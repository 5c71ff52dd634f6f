"""Validation of users' arguments, and the size limits."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.numerics.linalg import Array, adjoint, hermitian_part

# Beyond this, adding the noise to a received power changes nothing in double precision.
MAX_SNR = 1e16
MAX_ANTENNAS = 1024
MAX_RECEIVERS = 256
MAX_EAVESDROPPERS = 64
MAX_LISTENERS = 64
MAX_OPERATIONS = 100_000
MAX_UNKNOWNS = 32
MAX_CARRIERS = 4096
MAX_CLUTTER = 256
MAX_ELEMENTS = 4096
MAX_BLOCK = 256
MAX_MOVABLE = 256
MAX_PARAMETERS = 1024
MAX_VARIABLES = 65_536
MAX_LEVELS = 4096
MAX_FORMULA_BYTES = 2 * 2**30
MAX_DRAWS = 100_000
MAX_RECEIVERS_ALL_ORDERS = 7
MAX_CONIC_DIMENSION = 32
# What NumPy and the engine count in.
MAX_COUNT = 2**63 - 1
MAX_FILE_BYTES = 2 * 2**30
MAX_WORKING_BYTES = 8 * 2**30


def read_only(array: Array) -> Array:
    array.setflags(write=False)
    return array


def as_array(value: Any, name: str) -> Array:
    """From nested lists, a sparse matrix, or a tensor of PyTorch, TensorFlow or JAX."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InvalidInputError(f"{name} has masked entries; fill or remove them.")
    try:
        array = np.asarray(value if type(value) is np.ndarray else _without_tensors(value))
        return np.array(array.tolist()) if array.dtype == object else array
    except InvalidInputError:
        raise InvalidInputError(
            f"{name} must be numbers, and is a formula. Formulas may stand for the matrices and noises of a "
            "cs.Channel, and in a Model, a Require or an objective of your own."
        ) from None
    except (TypeError, ValueError):
        raise InvalidInputError(f"{name} must be an array of numbers with rows of equal length.") from None
    except RuntimeError as error:
        raise InvalidInputError(
            f"The numbers of {name} cannot be read ({error}). For derivatives, use cs.torch.optimal_value."
        ) from None


def _without_tensors(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [x if type(x) is float else _without_tensors(x) for x in value]
    if hasattr(value, "resolve_conj"):
        # PyTorch refuses to convert a tensor that has a gradient, is on a GPU, or is lazily conjugated.
        return value.detach().cpu().resolve_conj().resolve_neg().numpy()
    return value.toarray() if hasattr(value, "toarray") else value


def numeric_array(value: Any, name: str) -> Array:
    """A finite, non-empty, read-only copy in double precision."""
    array = as_array(value, name)
    if array.dtype.kind not in "biufc":
        raise InvalidInputError(f"{name} must hold numbers, not {_short(value)}.")
    if array.size == 0:
        raise InvalidInputError(f"{name} is empty (shape {array.shape}).")
    finite = np.isfinite(array)
    if not finite.all():
        where = f" at index {tuple(np.argwhere(~finite)[0].tolist())}" if array.ndim else ""
        raise InvalidInputError(f"{name} holds NaN or infinity{where}; it must be finite.")
    return read_only(np.array(array, complex if array.dtype.kind == "c" else float, order="C"))


def _short(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 40 else f"a {type(value).__name__} of other things"


def matrix(value: Any, name: str) -> Array:
    """A matrix; a 1-D array is one row."""
    array = numeric_array(value, name)
    if array.ndim not in (1, 2):
        raise InvalidInputError(f"{name} must be a matrix or a row, but has shape {array.shape}.")
    return array if array.ndim == 2 else array[None]


def non_negative(value: Any, name: str, *, strict: bool = False) -> Array:
    """A real scalar or vector that is >= 0, or > 0 if strict."""
    array = numeric_array(value, name)
    if array.dtype.kind == "c":
        raise InvalidInputError(f"{name} must be real, not complex.")
    if array.ndim > 1:
        if array.size != max(array.shape):
            raise InvalidInputError(f"{name} must be a number or a list, but has shape {array.shape}.")
        array = array.ravel()
    wrong = array <= 0 if strict else array < 0
    if wrong.any():
        index = int(np.argmax(wrong))
        label = f"{name}[{index}]" if array.ndim else name
        hint = (
            ""
            if any(x in name for x in ("weight", "target", ": efficiency", "radius", "spacing"))
            else " For decibels, use cs.db(x) or cs.dbm(x)."
        )
        raise InvalidInputError(
            f"{label} must be {'positive' if strict else 'non-negative'}, not {array.flat[index]:g}.{hint}"
        )
    return array


def scalar(value: Any, name: str, *, strict: bool = False) -> float:
    """One real number that is >= 0, or > 0 if strict."""
    if isinstance(value, float) and 0 < value < math.inf:
        return float(value)
    array = non_negative(value, name, strict=strict)
    if array.size != 1:
        raise InvalidInputError(f"{name} must be one number, not {array.size}.")
    return float(array.item())


def probability(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InvalidInputError(f"{name} is a probability, above 0 and below 1, not {value!r}.")
    return float(value)


def integer(value: Any, name: str, least: int = 1, most: float = MAX_COUNT) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InvalidInputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise InvalidInputError(f"{name} is {int(value):,}; the limit is {most:,}.")
    return int(value)


def seed(value: Any) -> int:
    """It may have any number of bits, as NumPy's may."""
    return integer(value, "seed", 0, math.inf)


def one_each(value: Any, name: str, count: int, noun: str = "receivers") -> Array:
    """A non-negative number for each receiver, or for each of whatever else the noun names."""
    array = non_negative(value, name).reshape(-1)
    if len(array) != count:
        whose = "channel" if noun in ("receivers", "eavesdroppers", "listeners") else "model"
        raise InvalidInputError(f"{name} has {len(array)} entries, but the {whose} has {count} {noun}.")
    return array


def indices(value: Any, name: str) -> tuple[int, ...]:
    """One or more different whole numbers from 0."""
    listed = tuple(integer(i, f"each of {name}", 0) for i in (value if np.iterable(value) else [value]))
    if not listed or len(set(listed)) < len(listed):
        raise InvalidInputError(f"{name} must list at least one antenna, and each once, not {list(listed)}.")
    return listed


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InvalidInputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def cones_fit_in_memory(rows: int, entries: int, label: str) -> None:
    """Each conic row holds a matrix with so many entries, which the presolve copies a few times."""
    fits_in_memory(
        48 * rows * entries,
        f"{label}, as {rows:,} conic rows on {entries:,} entries each,",
        "Use fewer antennas. Linear constraints, cs.CovarianceLimit, and a Frobenius norm, cp.tr_inv or "
        "cp.log_det of a sum of covariances have no such rows.",
    )


def fits_in_memory(
    size: float, cause: str, remedy: str = "Use fewer receivers, eavesdroppers, antennas or carriers."
) -> None:
    if size > MAX_WORKING_BYTES:
        raise InvalidInputError(
            f"{cause} would need about {size / 2**30:,.0f} GiB, and the limit is "
            f"{MAX_WORKING_BYTES >> 30} GiB. {remedy}"
        )


def permutation(order: Any, count: int) -> tuple[int, ...]:
    try:
        entries = list(order)
    except TypeError:
        entries = []
    if not all(isinstance(k, Integral) for k in entries) or sorted(entries) != list(range(count)):
        raise InvalidInputError(
            f"order must list each of the receivers 0 to {count - 1} once, from first encoded to last, "
            f"not {order!r}."
        )
    return tuple(int(k) for k in entries)


def all_orders_allowed(count: int, what: str) -> None:
    if count > MAX_RECEIVERS_ALL_ORDERS:
        raise InvalidInputError(
            f"{what} needs every encoding order, and the limit for that is {MAX_RECEIVERS_ALL_ORDERS} "
            f"receivers, not {count}. Give the problem a fixed order."
        )


def psd_matrix(
    value: Any, name: str, size: int | None = None, *, scale: float = 0.0, carriers: tuple[int, ...] = ()
) -> Array:
    """A Hermitian positive semidefinite matrix, up to rounding relative to itself or to `scale`."""
    array = np.atleast_2d(numeric_array(value, name))
    side = size or len(array)
    if array.shape != (*carriers, side, side):
        each = "".join(f" for each of the {count} carriers" for count in carriers)
        raise InvalidInputError(
            f"{name} must be a {side} x {side} matrix{each}, but has shape {array.shape}."
        )
    tolerance = 1e-7 * max(np.abs(array).max(), scale)
    if np.abs(array - adjoint(array)).max() > tolerance:
        raise InvalidInputError(f"{name} must be Hermitian.")
    least = np.linalg.eigvalsh(hermitian_part(array)).min()
    if least < -tolerance:
        raise InvalidInputError(f"{name} must be positive semidefinite, but has the eigenvalue {least:.3g}.")
    return read_only(hermitian_part(array))


def covariance_list(
    value: Any, name: str, sizes: Sequence[int], carriers: tuple[int, ...] = ()
) -> list[Array]:
    """One covariance a receiver, of the given sizes; each on every carrier, if `carriers` holds a count."""
    try:
        entries = list(value)
    except TypeError:
        raise InvalidInputError(f"{name} must be a list of covariance matrices, one a receiver.") from None
    if len(entries) != len(sizes):
        raise InvalidInputError(f"{name} must hold {len(sizes)} covariances, not {len(entries)}.")
    arrays = [numeric_array(entry, f"{name}[{k}]") for k, entry in enumerate(entries)]
    scale = max(np.abs(array).max() for array in arrays)
    return [
        psd_matrix(arrays[k], f"{name}[{k}]", size, scale=scale, carriers=carriers)
        for k, size in enumerate(sizes)
    ]


def instance_of(value: Any, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise InvalidInputError(f"{name} must be a cs.{kind.__name__}, not a {type(value).__name__}.")


def check_snr(gains: Array) -> None:
    """For gains at unit noise and full power."""
    if not np.abs(gains).max() < MAX_SNR**0.5:
        raise InvalidInputError(
            "power x gain^2 / noise exceeds 160 dB, which double precision cannot resolve. Check the units "
            "of power and noise: both are linear, so use cs.db(x) or cs.dbm(x)."
        )
