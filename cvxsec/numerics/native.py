"""The compiled engine, in the build that suits this CPU."""

import importlib
import pkgutil
import sys
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from cvxsec.errors import SolverUnavailableError
from cvxsec.numerics.linalg import Array

NO_LIMIT = 2**62

_NONE = np.zeros(0, int)
# The arrays of a program without hardware, balls, clutter and limits in single slots.
NO_EXTRAS: dict[str, Any] = {
    "given_parameters": np.zeros((1, 0)), "has_mixer": False, "map_values": [0],
    "ball_with": _NONE, "ball_without": _NONE, "ball_centres": _NONE, "ball_sides": _NONE,
    "ball_operations": _NONE, "is_linear_apart": False,
    "clutter_owners": _NONE, "clutter_nodes": _NONE, "clutter_antennas": _NONE,
    "clutter_factors": np.zeros(0),
    "gaussian_nodes": _NONE, "level_terms": _NONE, "level_scores": np.zeros((1, 0)),
}  # fmt: skip

_OPTIONS: dict[str, Any] = {
    "given_multipliers": np.zeros((1, 0)), "reordering": 0, "has_start": False, "only_restores": False,
    "wants_gradients": False, "steps": [NO_LIMIT], "ceilings": [np.inf], "seconds": np.inf, "grace": 0.0,
    "starts": 0, "seed": 0, "threads": 1, "accuracy": 0.0,
}  # fmt: skip


@cache
def engine() -> Any:
    if find_spec("cvxsec._engine") is None:
        # Python in a clone's folder finds the source first, and the engine is with the installed copy.
        package = sys.modules["cvxsec"]
        package.__path__ = pkgutil.extend_path(package.__path__, "cvxsec")
    if find_spec("cvxsec._engine") is None:
        raise SolverUnavailableError(
            "The engine of cvxsec has not been built. In the clone, run: pip install ."
        )
    portable = importlib.import_module("cvxsec._engine")
    has_faster = portable.has_avx2() and find_spec("cvxsec._engine_avx2") is not None
    return importlib.import_module("cvxsec._engine_avx2") if has_faster else portable


def as_arguments(given: Mapping[str, Any]) -> dict[str, Any]:
    """All that engine/binding/batch.cpp reads, in its types."""
    return {name: x if callable(x) else _as_array(x) for name, x in (_OPTIONS | dict(given)).items()}


def _as_array(value: Any) -> Array:
    array = np.asarray(value, order="C")
    return array.astype(np.int64, copy=False) if array.dtype.kind in "biu" else array
