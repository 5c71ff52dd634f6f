"""A solution as text and as HTML."""

from dataclasses import asdict
from html import escape
from typing import Any

import numpy as np

from cvxsec.algebra.variables import Phases
from cvxsec.form.orders import order_matters
from cvxsec.model.constraints import MinRates
from cvxsec.model.objectives import WEIGHTED_SUM
from cvxsec.model.units import nats_per
from cvxsec.numerics.linalg import energy, trace

Table = list[list[str]]


def as_text(solution: Any, unit: str = "nats") -> str:
    summary, *tables = _tables(solution, unit)
    lines = [f"Solution: {solution.status} ({solution.message})", *_aligned(summary)]
    for table in tables:
        lines += ["", *_aligned(table)]
    return "\n".join(lines)


def as_html(solution: Any) -> str:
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


def _tables(solution: Any, unit: str) -> list[Table]:
    divisor, problem, objective = nats_per(unit), solution.problem, solution.problem.objective or WEIGHTED_SUM
    # An objective without a unit of rate is the same in nats and in bits.
    value_divisor, value_unit = divisor if objective.unit else 1.0, f" {objective.unit.format(unit)}".rstrip()
    per_unit = f"{unit} per unit" if objective.unit == "{}" else "value per unit"
    power, shares = f"{solution.power:.6g}", 1 if solution.durations is None else solution.durations
    if problem.power is not None:
        power += f" of {problem.power:.6g}, price {solution.power_price / value_divisor:.4g} {per_unit}"
    bound = f"{_rate(solution.bound / value_divisor)}{value_unit} (gap {solution.gap / value_divisor:.1e})"
    solver = f" on {solution.solver}" if solution.solver else ""
    summary = [
        [objective.name, f"{_rate(solution.value / value_divisor)}{value_unit}"],
        [
            f"{'upper' if objective.sense > 0 else 'lower'} bound",
            bound if np.isfinite(solution.bound) else "none",
        ],
        ["sum rate", f"{_rate(solution.sum_rate / divisor, 4)} {unit}"],
        ["power", power],
    ]
    for name, covariance in (
        ("common signal", solution.common),
        ("artificial noise", solution.artificial_noise),
        ("known signal", solution.known_signal),
    ):
        if covariance is not None:
            summary.append(
                [
                    f"{name}'s power",
                    f"{np.sum(trace(covariance) * shares):.6g}",
                ]
            )
    for carriers in problem.form.carriers:
        in_use = np.any([x.any(axis=(1, 2)) for x in solution.precoders], axis=0).sum()
        is_timed = solution.durations is not None
        means = "the rates and powers are means over time" if is_timed else "the rates are means over all"
        summary.append(["slots" if is_timed else "carriers", f"{in_use} of {carriers} carry data; {means}"])
        if problem.channel.has_free_durations and "durations" not in solution.setting:
            summary.append(["durations", _brief(solution.durations, 1.0)])
    if problem.distortion is not None:
        summary.append(
            ["distortion", ", ".join(f"{name} {x:g}" for name, x in asdict(problem.distortion).items())]
        )
    summary += _hardware(solution)
    if problem.model is None and problem.precoding != "dpc":
        summary.append(["precoding", f"{problem.precoding}, with leakage {problem.leakage}"])
    if (own := problem.blocklength) is not None:
        summary.append(["packets", f"{own.symbols} symbols, error {own.error:g}, leakage {own.leakage:g}"])
    if order_matters(problem.form.model, problem.form.eavesdroppers):
        summary.append(["encoding order", ", ".join(map(str, solution.order))])
    summary.append(["method", f"{solution.method}{solver}, {len(solution.history)} steps"])
    if solution.status != "optimal" and solution.search and solution.search.starts > 1:
        starts, hits = solution.search
        found = (
            f"{hits} reached this value"
            if hits > 1
            else "the best was found only once, so more starts may gain"
        )
        summary.append(["search", f"{starts} starts; {found}"])
    if not solution.achievable:
        summary.append(["not achievable", "a rate is below zero"])
    rates = [
        [f"{weight:.4g}", _rate(rate / divisor)] for weight, rate in zip(problem.weights, solution.rates)
    ]
    signals = [[f"{np.sum(energy(x) * shares):.4g}", str(x.shape[-1])] for x in solution.precoders]
    of_rates, of_signals = ["weight", f"rate ({unit})"], ["power", "streams"]
    if solution.common_shares is not None:
        rates = [[*row, _rate(share / divisor)] for row, share in zip(rates, solution.common_shares)]
        of_rates.append("from the common signal")
    if solution.rate_errors.any():
        rates = [[*row, f"{error / divisor:.2g}"] for row, error in zip(rates, solution.rate_errors)]
        of_rates.append("standard error")
    tables = [_numbered("receiver", of_rates + of_signals, [a + b for a, b in zip(rates, signals)])]
    if problem.model is not None:
        tables = [_numbered("rate", of_rates, rates), _numbered("signal", of_signals, signals)]
    constraints = []
    for report, term in zip(solution.constraints, problem.form.terms):
        of_limit = divisor if isinstance(term, MinRates) else 1.0
        constraints.append(
            [report.name, _brief(report.slack, of_limit), _brief(report.price, value_divisor / of_limit)]
        )
    header = ["constraint", "slack", f"price ({per_unit})"]
    return [summary, *tables] + ([[header, *constraints]] if constraints else [])


def _hardware(solution: Any) -> Table:
    channel, hybrid, rows = solution.problem.channel, solution.problem.hybrid, []
    if channel.setting_name in ("phases", "coefficients"):
        bits = "continuous" if channel.bits is None else f"{channel.bits}-bit"
        rows.append(
            [
                "surface",
                f"{channel.n_elements} {bits} {f'elements, {channel.kind!r}' if channel.kind else 'phases'}",
            ]
        )
    if "the surface" in channel.interior.listeners:
        rows.append(
            [
                "surface's power",
                f"{solution.measure(lambda s: s.surface_power()):.6g} of {channel.kind.power:.6g}",
            ]
        )
    if channel.setting_name == "positions":
        rows.append(["positions", "; ".join(_brief(axis, 1.0) for axis in solution.positions.T)])
    if solution.parameters is not None:
        rows.append(["parameters", _brief(solution.parameters, 1.0)])
    for name, value in (setting := solution.setting).items():
        is_phases = isinstance(setting.variables[name], Phases)
        shown = np.angle(value) if is_phases else np.abs(value) if np.iscomplexobj(value) else value
        kind = "angles " if is_phases else "moduli " * np.iscomplexobj(value)
        rows.append([name, kind + _brief(np.ravel(shown) if shown.ndim else float(shown), 1.0)])
    if hybrid is not None:
        bits = "continuous" if hybrid.bits is None else f"{hybrid.bits}-bit"
        rows.append(
            [
                "hybrid array",
                f"{hybrid.chains} chains, {'fully' if hybrid.connected == 'full' else 'partly'} connected, "
                f"{bits} phases",
            ]
        )
    return rows


def _numbered(noun: str, header: list[str], rows: Table) -> Table:
    return [[noun, *header], *([str(k), *row] for k, row in enumerate(rows))]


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
