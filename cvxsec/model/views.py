"""A solution as text and as HTML."""

from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxsec.errors import InvalidInputError

if TYPE_CHECKING:
    from cvxsec.model.solution import Solution

Table = list[list[str]]


def nats_per(unit: str) -> float:
    """The divisor that takes nats to the unit."""
    if unit not in ("nats", "bits"):
        raise InvalidInputError(f"unit must be 'nats' or 'bits', not {unit!r}.")
    return float(np.log(2)) if unit == "bits" else 1.0


def as_text(solution: "Solution", unit: str = "nats") -> str:
    summary, *tables = _tables(solution, unit)
    lines = [f"Solution: {solution.status} ({solution.message})", *_aligned(summary)]
    for table in tables:
        lines += ["", *_aligned(table)]
    return "\n".join(lines)


def as_html(solution: "Solution") -> str:
    parts = [f"<p><strong>Solution: {solution.status}</strong> ({escape(solution.message)})</p>"]
    for index, table in enumerate(_tables(solution, "nats")):
        rows = []
        for line, row in enumerate(table):
            tags = [
                "th" if (column == 0 if index == 0 else line == 0) else "td" for column in range(len(row))
            ]
            cells = (f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for tag, cell in zip(tags, row))
            rows.append(f"<tr>{''.join(cells)}</tr>")
        parts.append(f"<table>{''.join(rows)}</table>")
    return f"<div>{''.join(parts)}</div>"


def _tables(solution: "Solution", unit: str) -> list[Table]:
    divisor, problem = nats_per(unit), solution.problem
    power = f"{solution.power:.6g}"
    if problem.power is not None:
        power += f" of {problem.power:.6g}, price {solution.power_price / divisor:.4g} {unit} per unit"
    bound = f"{_rate(solution.upper_bound / divisor)} {unit} (gap {solution.gap / divisor:.1e})"
    solver = f" on {solution.solver}" if solution.solver else ""
    summary = [
        ["weighted sum rate", f"{_rate(solution.weighted_sum_rate / divisor)} {unit}"],
        ["upper bound", bound if np.isfinite(solution.upper_bound) else "none"],
        ["sum rate", f"{_rate(solution.sum_rate / divisor, 4)} {unit}"],
        ["power", power],
        ["encoding order", ", ".join(map(str, solution.order))],
        ["method", f"{solution.method}{solver}, {len(solution.history)} steps"],
    ]
    if solution.known_signal is not None:
        summary.insert(4, ["known signal's power", f"{np.trace(solution.known_signal).real:.6g}"])
    if not solution.achievable:
        summary.append(["not achievable", "a rate is below zero"])
    receivers = [["receiver", "weight", f"rate ({unit})", "power", "streams"]]
    for k, precoder in enumerate(solution.precoders):
        cells = (
            f"{problem.weights[k]:.4g}",
            _rate(solution.rates[k] / divisor),
            f"{np.linalg.norm(precoder) ** 2:.4g}",
        )
        receivers.append([str(k), *cells, str(precoder.shape[1])])
    constraints = [
        [report.name, _brief(report.slack, 1), _brief(report.price, divisor)]
        for report in solution.constraints
    ]
    return [summary, receivers] + (
        [[["constraint", "slack", f"price ({unit} per unit)"], *constraints]] if constraints else []
    )


def _rate(value: float, digits: int = 6) -> str:
    return f"{value:.{digits}f}" if abs(value) >= 0.01 or value == 0 else f"{value:.{digits - 1}e}"


def _brief(value: Any, divisor: float) -> str:
    if isinstance(value, tuple):
        return "; ".join(_brief(entry, divisor) for entry in value)
    array = np.asarray(value)
    array = (array if np.isfinite(array).all() else array.real) / divisor
    if array.size == 1:
        return f"{array.item():.4g}"
    if array.ndim > 1:
        return f"{' x '.join(map(str, array.shape))} matrix, largest entry {np.abs(array).max():.4g}"
    if array.size > 4:
        return f"{array.size} values, {array.real.min():.4g} to {array.real.max():.4g}"
    return "[" + ", ".join(f"{entry:.4g}" for entry in array) + "]"


def _aligned(table: Table) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table)]
    return [
        ("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths))).rstrip() for row in table
    ]
