"""A sweep's columns of the user's own."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.studies.grids import as_cell
from cvxsec.studies.summaries import OPTIONAL_RESULTS, is_result_column


def checked_metrics(metrics: Any, grid_keys: Collection[str]) -> dict[str, Callable[[Any], Any]]:
    if not isinstance(metrics, Mapping | None) or not all(map(callable, (metrics or {}).values())):
        raise InvalidInputError(
            "metrics must be a dict of functions, such as {'price': lambda x: x.power_price}."
        )
    for name in metrics or {}:
        if not isinstance(name, str) or is_result_column(name) or name in (*OPTIONAL_RESULTS, *grid_keys):
            raise InvalidInputError(
                f"The metric's name {name!r} must be a string that is not a column already."
            )
    return dict(metrics or {})


def measured(metric: Callable[[Any], Any], result: Any) -> Any:
    """The value as a checkpoint can hold it; or its error in a dict, so that the row keeps its rates."""
    try:
        value = np.asarray(found := metric(result))
        if found is not None and value.dtype.kind not in "biufU":
            raise TypeError(f"it must give real numbers or text, not {found!r:.40}")
        return np.nan if found is None else value.tolist()
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


def has_all(stored: Mapping[str, Any] | None, names: Collection[str]) -> bool:
    return all(not isinstance((stored or {}).get(name, {}), dict) for name in names)


def metric_column(name: str, values: Sequence[Any]) -> list[Any]:
    """NaN where there is no result, and with a warning where the metric failed."""
    if errors := [x["error"] for x in values if isinstance(x, dict)]:
        text = f"The metric {name!r} is NaN in {len(errors)} rows, the first because of {errors[0]}"
        warnings.warn(text, CvxsecWarning, stacklevel=3)
    return [np.nan if isinstance(x, dict) else as_cell(x) for x in values]
