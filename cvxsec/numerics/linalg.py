"""Hermitian linear algebra on stacks of matrices (the last two axes)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)
TINY = 1e-300
# A singular value below this share of the largest is rounding.
RANK_TOLERANCE = 1e-13
# The same for an eigenvalue of a matrix that a user has multiplied out, with up to so many rows.
_EIGENVALUE_ROUNDING, _SMALL_MATRIX = 16 * EPS, 16
# Rows are scaled by powers of this, which changes no digit and leaves an ordinary matrix as it is.
_BALANCE_STEP = 2.0**10
# Each round of balancing halves the spread's logarithm, so these cover all doubles.
_BALANCE_ROUNDS = 12


def adjoint(matrix: Array) -> Array:
    return matrix.conj().swapaxes(-1, -2)


def hermitian_part(matrix: Array) -> Array:
    return (matrix + adjoint(matrix)) / 2


def outer(factor: Array) -> Array:
    """V V^H."""
    return factor @ adjoint(factor)


def gram(matrix: Array) -> Array:
    """F^H F."""
    return adjoint(matrix) @ matrix


def trace(matrix: Array) -> Array:
    return np.einsum("...ii->...", matrix).real


def squared(array: Array) -> Array:
    """|x|^2, entry by entry."""
    return (array * array.conj()).real


def energy(array: Array, axes: int = 2) -> Array:
    """The sum of |x|^2 over the last `axes` axes."""
    vector = flatten(array, axes)
    return np.vecdot(vector, vector)


def flatten(array: Array, axes: int) -> Array:
    """The last `axes` axes as one real vector, with real and imaginary parts interleaved."""
    lead = array.shape[: array.ndim - axes]
    return (
        np.ascontiguousarray(array)
        .reshape(*lead, math.prod(array.shape[array.ndim - axes :]))
        .view(np.float64)
    )


def psd_factor(matrix: Array) -> Array:
    """A square V with V V^H = [matrix]+, strongest column first."""
    values, vectors = np.linalg.eigh(hermitian_part(matrix))
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :])[..., ::-1]


def balancing_scales(sizes: Array) -> Array:
    """For the sizes of a Hermitian matrix's entries: d <= 1 such that sizes / outer(d, d) has rows alike."""
    scales = np.ones(len(sizes))
    if not (is_used := sizes.any(axis=1)).any():
        return scales
    for _ in range(_BALANCE_ROUNDS):
        scales *= np.sqrt(np.where(is_used, (sizes / scales).max(axis=1) / scales, 1))
    shares = np.where(is_used, scales / scales[is_used].max(), 1)
    return np.asarray(_BALANCE_STEP ** np.trunc(np.log(shares) / np.log(_BALANCE_STEP)))


def signed_root(matrix: Array) -> tuple[Array, Array]:
    """Independent rows F and signs s, with F^H diag(s) F the Hermitian matrix but for its rounding.

    An eigenvalue far below the largest is no rounding if the entries that make it are as small, as in
    diag(1, 1e-20). So the rank is that of the balanced matrix.
    """
    scales = balancing_scales(np.abs(matrix))
    values, vectors = np.linalg.eigh(matrix / scales / scales[:, None])
    noise = _EIGENVALUE_ROUNDING * max(len(matrix) / _SMALL_MATRIX, 1) ** 0.5 * np.abs(values).max(initial=0)
    kept = np.abs(values) > noise
    rows, signs = np.sqrt(np.abs(values[kept]))[:, None] * adjoint(vectors[:, kept]), np.sign(values[kept])
    if (scales == 1).all():
        return rows, signs
    # A semidefinite matrix whose diagonal has a 0 from a subtraction stays semidefinite.
    rows *= scales
    kept = np.isin(signs, signs[is_significant(rows)])
    return rows[kept], signs[kept]


def psd_root(matrix: Array) -> Array:
    """The positive rows of the `signed_root` of a matrix that is PSD but for its rounding."""
    rows, signs = signed_root(matrix)
    return rows[signs > 0]


def is_significant(rows: Array) -> Array:
    """Which rows of a `signed_root` stand out from the rounding of the matrix's largest entries."""
    powers = energy(rows, 1)
    return np.asarray(powers > _EIGENVALUE_ROUNDING * powers.max(initial=0))


def psd_part(matrix: Array) -> Array:
    return outer(psd_factor(matrix))


def matrix_power(matrix: Array, exponent: float) -> Array:
    """A power of a positive definite matrix."""
    values, vectors = np.linalg.eigh(hermitian_part(matrix))
    values = np.maximum(values, EPS * values[..., -1:])
    return (vectors * values[..., None, :] ** exponent) @ adjoint(vectors)


def hermitian_root(rows: Array) -> Array:
    """(rows^H rows)^(1/2). Unlike a triangular root, it moves smoothly with the rows."""
    _, values, right = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(adjoint(right) * values @ right)


def triangular_root(rows: Array) -> Array:
    """The upper triangular R with R^H R = rows^H rows."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def root_of_identity_plus(rows: Array) -> Array:
    """The upper triangular R with R^H R = I + rows^H rows, without squaring the condition number."""
    size = rows.shape[-1]
    identity = np.broadcast_to(np.eye(size), (*rows.shape[:-2], size, size))
    return triangular_root(np.concatenate([rows, identity], axis=-2))


def log_det_of_identity_plus(rows: Array) -> Array:
    """log det(I + rows rows^H). Forming that matrix would lose digits at very low and very high SNR."""
    if rows.shape[-2] != 2:
        return np.log1p(np.linalg.svd(rows, compute_uv=False) ** 2).sum(axis=-1)
    # One step of Gram-Schmidt spares a call of LAPACK for each matrix of the stack.
    first, second = rows[..., 0, :], rows[..., 1, :]
    power = energy(first, 1)
    rest = second - (np.vecdot(first, second) / (power + TINY))[..., None] * first
    return np.log1p(power + energy(second, 1) + power * energy(rest, 1))


def split_space(rows: Array) -> tuple[Array, Array]:
    """Orthonormal bases, as columns, of the row space of a matrix and of its null space."""
    norms = np.sqrt(energy(rows, 1))
    # A weak row spans as much as a strong one.
    unit_rows = rows[norms > 0] / norms[norms > 0, None]
    if not len(unit_rows):
        return np.zeros((rows.shape[1], 0)), np.eye(rows.shape[1])
    _, values, right = np.linalg.svd(unit_rows, full_matrices=len(unit_rows) < rows.shape[1])
    rank = int(np.sum(values > RANK_TOLERANCE * values[0]))
    return adjoint(right[:rank]), adjoint(right[rank:])


def side_by_side(blocks: Array) -> Array:
    """[V_1 ... V_K]: shape (..., K, n, r) to (..., n, K r)."""
    *lead, count, rows, columns = blocks.shape
    return blocks.swapaxes(-3, -2).reshape(*lead, rows, count * columns)


def split_blocks(wide: Array, count: int) -> Array:
    """The inverse of `side_by_side`."""
    return wide.reshape(*wide.shape[:-1], count, wide.shape[-1] // count).swapaxes(-3, -2)


def pack(matrix: Array) -> Array:
    """Hermitian matrices as real vectors, Re + Im, which keeps inner products."""
    return (matrix.real + matrix.imag).reshape(*matrix.shape[:-2], matrix.shape[-1] ** 2)


def unpack(vector: Array) -> Array:
    """The inverse of `pack`."""
    size = round(vector.shape[-1] ** 0.5)
    square = vector.reshape(*vector.shape[:-1], size, size)
    return (0.5 + 0.5j) * square + (0.5 - 0.5j) * square.swapaxes(-1, -2)


def stack_padded(matrices: list[Array]) -> Array:
    """Matrices with the same columns as one array; zero rows fill the short ones."""
    rows, (*lead, _, columns) = max(1, *(matrix.shape[-2] for matrix in matrices)), matrices[0].shape
    stack = np.zeros((len(matrices), *lead, rows, columns), np.result_type(*matrices))
    for index, matrix in enumerate(matrices):
        stack[index, ..., : matrix.shape[-2], :] = matrix
    return stack


def widen(factors: Array, columns: int) -> Array:
    """A copy with zero columns added."""
    wider = np.zeros((*factors.shape[:-1], columns), factors.dtype)
    wider[..., : factors.shape[-1]] = factors
    return wider
