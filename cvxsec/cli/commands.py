"""What each command does. Each returns its exit status."""

import json
import re
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from cvxsec import checks
from cvxsec.cli import sources
from cvxsec.cli.values import Power
from cvxsec.errors import CvxsecError, InvalidInputError, SolverUnavailableError
from cvxsec.files import stored, tables
from cvxsec.files.json_files import to_json
from cvxsec.files.paths import output_path
from cvxsec.files.saving import save
from cvxsec.model.objectives import WEIGHTED_SUM
from cvxsec.model.units import nats_per
from cvxsec.problem import views
from cvxsec.studies.comparisons import compare_orders, compare_solvers
from cvxsec.studies.regions import rate_region
from cvxsec.studies.summaries import summarize
from cvxsec.studies.sweeps import sweep

_FIGURES = (".pdf", ".png", ".svg")
_SOLUTION_KEYS = (
    "status", "message", "weighted_sum_rate", "sum_rate", "rates", "rates_bits", "upper_bound", "gap",
    "achievable", "order", "power", "power_price", "method", "solver", "covariances", "precoders",
    "known_signal", "artificial_noise", "value", "bound", "rate_errors", "phases", "common", "common_shares",
    "coefficients", "positions", "analog", "digital",
)  # fmt: skip
_IN_NATS = re.compile(r"rate_\d+|weighted_sum_rate|objective_value|gap|mean|ci_low|ci_high")


def run_solve(arguments: Namespace) -> int:
    output = _destination(arguments, arguments.output, stored.SUFFIXES)
    problem = sources.single_problem(arguments)
    solution = problem.solve(polish=not arguments.no_polish, **sources.solve_options(arguments))
    if output:
        save(solution, output)
    if arguments.json:
        fields = {name: getattr(solution, name) for name in _SOLUTION_KEYS}
        fields |= {"setting": dict(solution.setting)} if solution.setting else {}
        _print_json(fields | {"constraints": [asdict(report) for report in solution.constraints]})
    else:
        print(problem.channel, views.as_text(solution, _unit(arguments)), sep="\n")
    return 0


def run_region(arguments: Namespace) -> int:
    output = _destination(arguments, arguments.output, tables.SUFFIXES + _FIGURES)
    problem = sources.single_problem(arguments)
    count, is_figure = problem.channel.n_receivers, output is not None and output.suffix.lower() in _FIGURES
    if is_figure and count not in (2, 3):
        raise InvalidInputError(
            f"A figure shows two or three receivers, and the channel has {count}. Write a .csv instead."
        )
    region = rate_region(problem, arguments.points, **sources.solve_options(arguments))
    if output and is_figure:
        _draw("region", region, output, arguments, three_d=count == 3)
    elif output:
        tables.save_table(region.table, output)
    if output and not arguments.json:
        print(f"{region}\nWrote {output}")
    else:
        _show(region.table, arguments)
    return 0


def run_compare(arguments: Namespace) -> int:
    output = _destination(arguments, arguments.output, tables.SUFFIXES)
    problem, options = sources.single_problem(arguments), sources.solve_options(arguments)
    if arguments.orders:
        table = compare_orders(problem, **options)
    else:
        named = options.pop("solver")
        table = compare_solvers(problem, named.split(",") if named else arguments.solvers, **options)
    if output:
        tables.save_table(table, output)
    _show(table, arguments)
    return 0 if table["weighted_sum_rate"].notna().any() else 1


def run_sweep(arguments: Namespace) -> int:
    output, figure = (
        _destination(arguments, arguments.output, tables.SUFFIXES),
        _destination(arguments, arguments.plot, _FIGURES),
    )
    channels = sources.channels(arguments)
    if arguments.draws is not None:
        if checks.integer(arguments.draws, "--draws") > len(channels):
            raise InvalidInputError(f"--draws is {arguments.draws}, but the source holds {len(channels)}.")
        channels = channels[: arguments.draws]
    levels = arguments.power or [sources.default_power(arguments)]
    # A mistake in the arguments is bad input, not a thousand failed rows.
    stated = [sources.problem(arguments, channels[0], level) for level in levels]
    sources.warn_of_saved_problem(arguments, stated[0])
    units = {level.unit for level in levels if level}
    unit = units.pop() if units in ({"dB"}, {"dBm"}) else ""
    key = f"power_{unit.lower()}" if unit else "power"
    grid = {key: [level.number if unit else level.linear for level in levels if level]} if levels[0] else {}
    if figure and not grid:
        raise InvalidInputError("--plot needs powers along its axis: give --power.")

    def build(channel: Any, **point: float) -> Any:
        return sources.problem(arguments, channel, Power(point[key], unit) if point else None)

    with _executor(arguments.scheduler) as executor:
        schemes = [name.replace("-", "_") for name in arguments.schemes]
        table = sweep(
            build,
            channels,
            grid,
            schemes,
            arguments.jobs,
            executor,
            arguments.checkpoint,
            **sources.solve_options(arguments),
        )
    objective = sources.objective(arguments)
    summary = summarize(table, "objective_value" if objective else "weighted_sum_rate")
    caption = f"Mean {(objective or WEIGHTED_SUM).name} over the draws, with its 95% interval. "
    # These run from the last to the first, and each does though another has failed.
    with ExitStack() as outputs:
        outputs.callback(_show, summary, arguments, caption)
        if figure:
            outputs.callback(_draw, "sweep", summary, figure, arguments)
        if output:
            outputs.callback(tables.save_table, table, output)
    return 0 if table["error"].isna().any() else 1


def run_paper(arguments: Namespace) -> int:
    from cvxsec.paper import reproduce

    print(reproduce(arguments.output, arguments.formats).to_string(index=False, float_format="{:.6f}".format))
    print(f"\nWrote six figures, their data and printed_values.csv to {arguments.output}")
    return 0


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "solve": run_solve,
    "region": run_region,
    "compare": run_compare,
    "sweep": run_sweep,
    "paper": run_paper,
}


def _unit(arguments: Namespace) -> str:
    return "bits" if arguments.bits else "nats"


def _destination(arguments: Namespace, name: str | None, suffixes: tuple[str, ...]) -> Path | None:
    if name is None:
        return None
    target = output_path(name, suffixes)
    inputs = [
        *arguments.source,
        *map(str, sources.eavesdroppers(arguments)),
        getattr(arguments, "checkpoint", None),
    ]
    if any(each and Path(each).resolve() == target.resolve() for each in inputs):
        raise InvalidInputError(f"{name} is also an input, and would be overwritten. Choose another name.")
    return target


def _print_json(data: Any) -> None:
    print(json.dumps(to_json(data, lambda _: None), allow_nan=False))


def _show(table: pd.DataFrame, arguments: Namespace, caption: str = "") -> None:
    if arguments.json:
        _print_json(table.astype(object).where(table.notna(), None).to_dict("records"))
        return
    shown = table.drop(columns="error", errors="ignore")
    for name in shown.select_dtypes("Int64"):
        shown[name] = shown[name].astype(float)
    has_unit = bool((sources.objective(arguments) or WEIGHTED_SUM).unit)
    for name in filter(_IN_NATS.fullmatch, shown.columns):
        divisor = nats_per(_unit(arguments)) if has_unit or "rate" in name else 1.0
        layout = "{:.1e}" if name == "gap" else "{:.6f}" if shown[name].abs().max() > 0.01 else "{:.5e}"
        shown[name] = (shown[name] / divisor).map(layout.format, na_action="ignore")
    print(
        f"{caption}Rates are in "
        f"{_unit(arguments)}.\n{shown.to_string(index=False, na_rep='-', float_format='{:.4g}'.format)}"
    )
    if "error" in table:
        for label, error in table.dropna(subset="error")[[table.columns[0], "error"]].to_numpy():
            print(f"{label}: {error}")


def _draw(kind: str, data: Any, path: Path, arguments: Namespace, *, three_d: bool = False) -> None:
    from cvxsec import plot
    from cvxsec.plot.saving import detached_axes, save_figure

    save_figure(getattr(plot, kind)(data, ax=detached_axes(three_d=three_d), unit=_unit(arguments)), path)


@contextmanager
def _executor(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise SolverUnavailableError(
            "--scheduler needs Dask. Run `pip install 'dask[distributed]'` (the extra cvxsec[cluster])."
        ) from None
    try:
        client = Client(address, timeout=10)
    except ValueError as error:
        raise InvalidInputError(
            f"--scheduler {address} is not an address such as tcp://127.0.0.1:8786: {error}"
        ) from error
    except OSError as error:
        raise CvxsecError(
            f"No Dask scheduler answers at {address}. Start it, or check the address."
        ) from error
    with client:
        yield client.get_executor()
