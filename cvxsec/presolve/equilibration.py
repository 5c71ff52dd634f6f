"""Scales conic rows so that their units do not matter.

A solver ignores a row that is below its tolerance, and CVXPY's auxiliary variables inherit the user's
units. This finds the scaling of rows and auxiliary variables, among those that map each cone to itself,
whose entries are nearest to 1 in logarithm. A change of units only shifts that solution.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from cvxsec.model.statement import ConicRows
from cvxsec.numerics.cones import Cones, triangle
from cvxsec.numerics.linalg import Array


class Scaling(NamedTuple):
    steps: tuple[Any, ...]  # sparse row operations, first applied first
    aux: Array  # u = aux * scaled u
    power: float  # the size of the covariances that the rows were balanced for

    def apply(self, rows: Any) -> Any:
        # One at a time: multiplied out, they would add a 1 to a 1e-26.
        for step in self.steps:
            rows = step @ rows
        return rows

    def original_multipliers(self, multipliers: Array) -> Array:
        for step in reversed(self.steps):
            multipliers = step.T @ multipliers
        return multipliers


def equilibrate(conic: ConicRows, power: float | None, reaches: Array | None = None) -> Scaling:
    """Balance the rows for covariances of size `power`, or guess that size if it is None.

    `reaches` gives the size of each row's term in the covariances, where that is known better.
    """
    whole = sp.hstack([conic.on_covariances, conic.offset[:, None], conic.on_aux], format="csr")
    turn, rotated = _split_rotated_cones(conic.cones, whole)
    whole = turn @ whole
    width = conic.on_covariances.shape[1]
    on_covariances = np.sqrt(whole[:, :width].power(2).sum(axis=1)) * (power or 1.0)
    if reaches is not None:
        on_covariances = np.where(on_covariances > 0, abs(turn) @ reaches, 0)
    sizes = abs(sp.hstack([on_covariances[:, None], whole[:, width:]], format="csr"))
    sizes.eliminate_zeros()
    freedom = _row_freedom(conic.cones, rotated)
    row_logs, column_logs = _fit_logs(sizes.tocoo(), freedom, free_power=power is None)
    largest = (sp.diags_array(np.exp(row_logs)) @ sizes @ sp.diags_array(np.exp(column_logs))).max(axis=1)
    largest = largest.toarray().ravel()
    shear = sp.eye_array(len(row_logs), format="lil")
    for kind, rows, _ in conic.cones:
        peak = largest[rows] if kind in ("zero", "nonneg") else largest[rows].max()
        row_logs[rows] -= np.log(np.where(peak > 0, peak, 1.0))
        if kind == "exp":
            shear[rows.start, rows.start + 1] = row_logs[rows.start + 2] - row_logs[rows.start]
    steps = (turn, sp.diags_array(np.exp(row_logs)), shear.tocsr() @ turn)
    return Scaling(steps, np.exp(column_logs[2:]), power or float(np.exp(column_logs[0])))


def _split_rotated_cones(cones: Cones, whole: Any) -> tuple[Any, set[int]]:
    """CVXPY writes |x|^2 <= a b with the rows a + b and a - b. Turn them back, so a and b scale apart."""
    turn = sp.eye_array(whole.shape[0], format="lil")
    rotated = set()
    for kind, rows, size in cones:
        if kind == "soc" and size > 2:
            pair = slice(rows.start, rows.start + 2)
            first, second = whole[pair].toarray()
            if (
                np.array_equal(np.abs(first), np.abs(second))
                and (first + second).any()
                and (first - second).any()
            ):
                turn[pair, pair] = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
                rotated.add(rows.start)
    return turn.tocsr(), rotated


def _row_freedom(cones: Cones, rotated: set[int]) -> Any:
    """The matrix from free parameters to each row's log scale."""
    blocks = []
    for kind, rows, detail in cones:
        size = rows.stop - rows.start
        if kind in ("zero", "nonneg"):
            block = sp.eye_array(size)
        elif kind == "soc":
            block = (
                np.vstack([np.eye(2), np.full((size - 2, 2), 0.5)])
                if rows.start in rotated
                else np.ones((size, 1))
            )
        elif kind == "psd":
            first, second, _ = triangle(detail)
            block = (np.eye(detail)[first] + np.eye(detail)[second]) / 2
        elif kind == "exp":
            block = np.array([[1.0, 0], [1, 0], [0, 1]])
        else:
            block = np.array([[1, 0], [0, 1], [detail, 1 - detail]])
        blocks.append(sp.csr_array(block))
    return sp.block_diag(blocks, format="csr")


def _fit_logs(sizes: Any, freedom: Any, free_power: bool) -> tuple[Array, Array]:
    """Least squares on log sizes. Column 0 is the covariances and column 1 the constant, which stays."""
    movable = np.ones(sizes.shape[1])
    movable[:2] = free_power, 0
    design = sp.hstack([freedom[sizes.row], sp.diags_array(movable, format="csr")[sizes.col]], format="csr")
    logs = np.log(sizes.data)
    weights = np.ones(len(logs))
    ridge = 1e-9 * sp.eye_array(design.shape[1])
    for _ in range(12):
        weighted = design.T @ sp.diags_array(weights)
        fit = spsolve((weighted @ design + ridge).tocsc(), -(weighted @ logs))
        # An entry that stays tiny is rounding or unimportant, and must not drag its row up.
        weights = 1 / (1 + np.minimum(design @ fit + logs, 0) ** 2)
    return freedom @ fit[: freedom.shape[1]], fit[freedom.shape[1] :] * movable
