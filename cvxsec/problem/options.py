"""The arguments of a solve, checked once."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.convex.backends import Backend
from cvxsec.convex.registry import backend_for
from cvxsec.errors import InvalidInputError
from cvxsec.problem.runtime import cores

METHODS = ("auto", "bsmm", "joint", "direct", "global")
# Branch and bound takes about three times the boxes for each further digit.
_GLOBAL_TOL = 1e-3


class _Default(float):
    """A number that tells that the user has not given one."""


DEFAULT_TOL = _Default(1e-6)


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    backend: Backend | None = None  # None if the user named no solver
    polish: bool = True
    tol: float = 1e-6
    max_iter: int | None = None
    time_limit: float | None = None
    progress: bool | None = False
    starts: int | None = None
    seed: int = 0
    threads: int | None = None
    # Whether "auto" passes over CVXPY wherever it can, as it does for many problems.
    prefers_direct: bool = True
    needs_bound: bool = False  # whether it is sure to be read
    defers_bound: bool = False  # whether one that cannot close is left out

    @classmethod
    def checked(
        cls,
        method: Any = "auto",
        solver: Any = None,
        polish: Any = True,
        tol: Any = DEFAULT_TOL,
        max_iter: Any = None,
        time_limit: Any = None,
        progress: bool | None = None,
        starts: Any = None,
        seed: Any = 0,
        threads: Any = None,
    ) -> "Options":
        if not isinstance(method, str) or method.lower() not in METHODS:
            raise InvalidInputError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}.")
        backend = None if solver is None else backend_for(solver)
        if backend is not None:
            if method.lower() in ("direct", "global"):
                raise InvalidInputError(
                    f"method={method!r} uses no solver, so solver={backend.name!r} would be ignored. "
                    "Drop one of the two."
                )
            backend.check_available()
        tol = _GLOBAL_TOL if method.lower() == "global" and isinstance(tol, _Default) else tol
        if checks.scalar(tol, "tol", strict=True) >= 1:
            raise InvalidInputError(f"tol is relative, so it must be below 1, not {tol!r}.")
        max_iter = None if max_iter is None else checks.integer(max_iter, "max_iter", 0)
        unlimited = time_limit is None or (isinstance(time_limit, float) and time_limit == np.inf)
        time_limit = None if unlimited else checks.scalar(time_limit, "time_limit")
        starts, seed = (
            None if starts is None else checks.integer(starts, "starts"),
            checks.seed(seed),
        )
        threads = None if threads is None else checks.integer(threads, "threads")
        if not polish and (starts or 1) > 1 and (backend is not None or method.lower() in ("bsmm", "joint")):
            raise InvalidInputError(
                f"starts={starts} would be ignored: further starts are part of the polish, and "
                f"polish is False."
            )
        return cls(
            method.lower(),
            backend,
            bool(polish),
            float(tol),
            max_iter,
            time_limit,
            progress,
            starts,
            seed,
            threads,
        )

    @property
    def is_direct(self) -> bool:
        """Whether no CVXPY method or solver is named."""
        return self.backend is None and self.method in ("auto", "direct")

    @property
    def thread_count(self) -> int:
        return self.threads or cores()

    def deadline(self) -> float:
        """When a run that starts now must end, on the clock of time.perf_counter."""
        return np.inf if self.time_limit is None else time.perf_counter() + self.time_limit

    def until(self, deadline: float) -> "Options":
        """The options for one part of a longer run that ends at the deadline."""
        return (
            self if np.isinf(deadline) else replace(self, time_limit=max(deadline - time.perf_counter(), 0))
        )
