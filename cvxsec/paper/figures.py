"""The paper's six result figures. Each function solves, draws, and returns the data."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxsec import plot
from cvxsec.channels.channel import Channel
from cvxsec.errors import InvalidInputError
from cvxsec.examples import example1, example2, example3
from cvxsec.model.constraints import InterferenceLimit
from cvxsec.plot import style
from cvxsec.problem import Problem, solve_many
from cvxsec.studies.baselines import zero_forcing
from cvxsec.studies.common import numbered
from cvxsec.studies.comparisons import compare_orders
from cvxsec.studies.regions import Region, rate_region

_ORDERS = {"order 0, 1": (0, 1), "order 1, 0": (1, 0)}
_BELOW: dict[str, Any] = {
    "loc": "upper center",
    "bbox_to_anchor": (0.5, -0.16),
    "ncols": 2,
    "fontsize": "small",
    "handlelength": 3,
}


def _stacked(tables: Mapping[Any, pd.DataFrame], key: str) -> pd.DataFrame:
    return pd.concat(tables, names=[key]).reset_index(level=0).reset_index(drop=True)


def _regions(ax: Any, regions: Mapping[str, Region]) -> pd.DataFrame:
    plot.region(regions, ax=ax)
    return _stacked({name: region.table for name, region in regions.items()}, "curve")


def regions_by_order(ax: Any) -> pd.DataFrame:
    channels = {"secure": example1(), "no eavesdropper": Channel(example1().receivers)}
    problems = {
        f"{kind}, {name}": Problem(channel, power=1, order=order)
        for kind, channel in channels.items()
        for name, order in _ORDERS.items()
    }
    data = _regions(ax, {name: rate_region(problem, progress=False) for name, problem in problems.items()})
    ax.legend(loc="lower left", fontsize="small", handlelength=3)
    return data


def rate_by_weight(ax: Any) -> pd.DataFrame:
    weights, tables = np.linspace(0, 1, 101), {}
    for index, (name, order) in enumerate(_ORDERS.items()):
        solutions = solve_many(
            [Problem(example1(), [w, 1 - w], 1, order=order) for w in weights], progress=False
        )
        rows = [
            {"weight_0": w, "weighted_sum_rate": s.weighted_sum_rate, **numbered("rate", s.rates)}
            for w, s in zip(weights, solutions)
        ]
        tables[name] = pd.DataFrame(rows)
        ax.plot(weights, tables[name]["weighted_sum_rate"], label=name, markevery=10, **style.line(index))
    style.finish(ax, "Weight $w_0 = 1 - w_1$", style.rate_label("Weighted sum rate", "nats"))
    return _stacked(tables, "curve")


def regions_by_delta(ax: Any) -> pd.DataFrame:
    regions = {
        delta: rate_region(Problem(example2(delta), power=1), progress=False)
        for delta in (0, 0.25, 0.5, 1, 1.5, 2)
    }
    plot.region({rf"$\delta$ = {delta:g}": region for delta, region in regions.items()}, ax=ax)
    ax.set_xlim(0, 2.15)
    return _stacked({delta: region.table for delta, region in regions.items()}, "delta")


def power_allocation(ax: Any) -> pd.DataFrame:
    regions = {
        name: rate_region(Problem(example2(1), power=1, order=order), progress=False)
        for name, order in _ORDERS.items()
    }
    plot.power_allocation(regions, ax=ax, unit="share")
    ax.legend(**_BELOW)
    tables = {
        name: pd.DataFrame(
            [
                {"weight_0": s.problem.weights[0], **numbered("power", np.trace(s.covariances, 0, 1, 2).real)}
                for s in region.solutions
            ]
        )
        for name, region in regions.items()
    }
    return _stacked(tables, "curve")


def three_receiver_region(ax: Any) -> pd.DataFrame:
    problem = Problem(example3(), power=1)
    problems = {
        "optimal": problem,
        "zero forcing": problem.subject_to(InterferenceLimit(problem.channel.eavesdropper, 0)),
    }
    return _regions(
        ax, {name: rate_region(each, points=400, progress=False) for name, each in problems.items()}
    )


def order_bars(ax: Any) -> pd.DataFrame:
    tables = {}
    for name, weights in {
        "0.15, 0.2, 0.65": [0.15, 0.2, 0.65],
        "0.2, 0.1, 0.7": [0.2, 0.1, 0.7],
        "1/3, 1/3, 1/3": [1 / 3] * 3,
    }.items():
        problem = Problem(example3(), weights, 1)
        nulling = zero_forcing(problem)
        extra = {
            "order": "zero forcing",
            "weighted_sum_rate": nulling.weighted_sum_rate,
            **numbered("rate", nulling.rates),
        }
        extra |= {"status": str(nulling.status), "descending": False}
        tables[name] = pd.concat([compare_orders(problem, progress=False), pd.DataFrame([extra])])
    plot.orders(tables, ax=ax)
    ax.set_xlabel("Weights $w_0, w_1, w_2$")
    ax.legend(
        title="Encoding order, first to last",
        loc="upper left",
        ncols=3,
        fontsize="small",
        title_fontsize="small",
    )
    return _stacked(tables, "weights")


class _Recipe(NamedTuple):
    draw: Callable[[Any], pd.DataFrame]
    three_d: bool = False
    size: tuple[float, float] | None = None


FIGURES = {
    "regions_by_order": _Recipe(regions_by_order),
    "rate_by_weight": _Recipe(rate_by_weight),
    "regions_by_delta": _Recipe(regions_by_delta),
    "power_allocation": _Recipe(power_allocation, size=(5.2, 4.3)),
    "three_receiver_region": _Recipe(three_receiver_region, three_d=True),
    "order_bars": _Recipe(order_bars, size=(7.2, 3.9)),
}


def figure(name: str, ax: Any = None) -> tuple[Any, pd.DataFrame]:
    """Compute and draw one figure, and return its axes and data.

    The names are regions_by_order, rate_by_weight, regions_by_delta, power_allocation,
    three_receiver_region and order_bars.
    """
    if name not in FIGURES:
        raise InvalidInputError(f"name must be one of {', '.join(FIGURES)}, not {name!r}.")
    recipe = FIGURES[name]
    ax = style.new_axes(ax, three_d=recipe.three_d, size=recipe.size)
    return ax, recipe.draw(ax)
