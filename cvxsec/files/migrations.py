"""Brings a file that an earlier release saved up to today's version, in memory. No reader knows another."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cvxsec.files import stored
from cvxsec.files.entries import Entry
from cvxsec.files.json_files import from_json, to_json
from cvxsec.files.stored_nodes import damage_as_error
from cvxsec.files.workspace import Workspace, open_workspace
from cvxsec.problem.history import Step
from cvxsec.rates.built_in import SPLITTING

Details = dict[str, Any]  # a solution's; a channel's file has none


@contextmanager
def open_upgraded(path: Any) -> Iterator[Workspace]:
    with open_workspace(path) as space:
        if (
            stored.is_ours(space)
            and (version := int(stored.number(space, "format_version"))) < stored.VERSION
        ):
            with damage_as_error(space, "solution"):
                details = json.loads(stored.text(space, "details")) if "details" in space.entries else {}
                for step in _STEPS[version - 1 :]:
                    step(space, details)
            _put(space, **{"details": json.dumps(details)} if "details" in space.entries else {})
        yield space


def _put(space: Workspace, **values: Any) -> None:
    for name, value in values.items():
        loaded = value if isinstance(value, str) else np.asarray(value, float)
        space.entries[name] = Entry("a default", lambda loaded=loaded: loaded)  # type: ignore[misc]


def _copy(space: Workspace, **originals: str) -> None:
    """One that is missing is left for the reader to report."""
    space.entries |= {name: space.entries[x] for name, x in originals.items() if x in space.entries}


def _to_2(space: Workspace, details: Details) -> None:
    _copy(space, n_eavesdroppers="has_eavesdropper", n_signals="n_receivers")
    details |= {"precoding": "dpc", "leakage": "joint", "streams": None, "model": None, "stop": "STALLED"}


def _to_3(space: Workspace, details: Details) -> None:
    space.entries.pop("n_carriers", None)
    _put(space, uncertainty="{}")
    _copy(space, bound="upper_bound")
    details["objective"] = None


def _to_4(space: Workspace, details: Details) -> None:
    """It only added surfaces."""


def _to_5(space: Workspace, details: Details) -> None:
    _put(space, listeners="[]", **{} if "uncertainty" in space.entries else {"uncertainty": "{}"})
    if "history" in space.entries:
        steps = len(stored.vector(space, "history")) // len(Step._fields)
        _put(space, history_best=np.full(steps, np.nan), value=np.nan)
    if "rates" in space.entries and "rate_errors" not in space.entries:
        _put(space, rate_errors=0 * stored.vector(space, "rates"))
    details["blocklength"] = None


def _to_6(space: Workspace, details: Details) -> None:
    _put(space, hardware="{}")
    details |= {"hybrid": None, "bounds": None}


def _to_7(space: Workspace, details: Details) -> None:
    """Before it, a common signal left every antenna, whatever `ServedBy` said."""
    for record in details.get("constraints", ()):
        record["keywords"] = {}
        if record["type"] == "ServedBy" and details["precoding"] == SPLITTING:
            record["keywords"]["common"] = list(range(stored.matrix(space, "H.0").shape[-1]))
            record |= to_json({x: np.append(from_json(record[x]), 0.0).tolist() for x in ("slack", "price")})
    details |= {"setting": None, "held": None, "distortion": None}


_STEPS: tuple[Callable[[Workspace, Details], None], ...] = _to_2, _to_3, _to_4, _to_5, _to_6, _to_7
