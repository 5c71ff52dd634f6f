"""The solvers of the convex steps, behind one small interface."""

import importlib.util
import math
import warnings
from functools import cache
from typing import Any, ClassVar

import cvxpy as cp

from cvxsec.convex.scs_output import watching_scs
from cvxsec.convex.surrogate import Block
from cvxsec.errors import InvalidInputError, SolverFailedError, SolverUnavailableError
from cvxsec.numerics.linalg import Array


class Backend:
    """A solver for the convex steps. Subclass it, set `name`, and override one of the two methods.

    A backend that overrides only `solve_block` serves BSMM under a total power limit, and other
    problems are refused by name. To report a failed solve, raise `SolverFailedError` or CVXPY's
    `SolverError`. No answer is trusted: each is made PSD, evaluated, and kept only if it is no worse.
    """

    name = "custom"

    def solve_problem(self, problem: cp.Problem, time_limit: float) -> None:
        """Solve a CVXPY problem in place, within `time_limit` seconds, which may be infinite."""
        raise NotImplementedError

    def solve_block(self, block: Block, time_limit: float) -> Array:
        """Return the n x n covariance that maximises the block."""
        raise NotImplementedError

    def check_available(self) -> None:
        """Raise `SolverUnavailableError`, with the remedy, if this backend cannot run here."""

    @property
    def takes_problems(self) -> bool:
        return type(self).solve_problem is not Backend.solve_problem

    @property
    def takes_blocks(self) -> bool:
        return type(self).solve_block is not Backend.solve_block

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class _ConicBackend(Backend):
    module: ClassVar[str]
    remedy: ClassVar[str]
    defaults: ClassVar[dict[str, Any]]

    def __init__(self, **options: Any) -> None:
        self.options = options

    def _timed(self, options: dict[str, Any], time_limit: float) -> dict[str, Any]:
        raise NotImplementedError

    def check_available(self) -> None:
        try:
            found = importlib.util.find_spec(self.module) is not None
        except ValueError:
            found = False
        if not found or self.name.upper() not in _installed():
            raise SolverUnavailableError(f"The solver {self.name!r} is not installed. {self.remedy}")

    def solve_problem(self, problem: cp.Problem, time_limit: float) -> None:
        # All options go with every solve, because a solver may keep those of the last one.
        try:
            options = self._timed(self.defaults | self.options, max(time_limit, 1e-3))
            # CVXPY's default compiles parameters up to ten times more slowly.
            problem.solve(solver=self.name.upper(), **{"canon_backend": cp.COO_CANON_BACKEND} | options)
        except Exception as error:
            # Clarabel reports a bad setting as a plain Exception.
            if not (isinstance(error, TypeError | ValueError | OverflowError) or type(error) is Exception):
                raise
            if not self.options:
                raise SolverFailedError(f"{self.name} refused the problem: {error}") from error
            raise InvalidInputError(f"{self.name} refused the options {self.options}: {error}") from error

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in self.options.items())})"
        )


@cache
def _installed() -> list[str]:
    return list(cp.installed_solvers())


class Clarabel(_ConicBackend):
    """The Clarabel interior-point solver. Keyword options are Clarabel's own, and add to the defaults."""

    name = module = "clarabel"
    remedy = "Run `pip install clarabel`."
    defaults: ClassVar = {
        "tol_gap_abs": 1e-10,
        "tol_gap_rel": 1e-10,
        "tol_feas": 1e-10,
        "max_iter": 100,
        "accept_unknown": True,
    }

    def _timed(self, options: dict[str, Any], time_limit: float) -> dict[str, Any]:
        # CVXPY looks only at whether this option is present.
        options = {key: value for key, value in options.items() if key != "accept_unknown" or value}
        return options | {"time_limit": min(time_limit, options.get("time_limit", math.inf))}


class SCS(_ConicBackend):
    """The SCS first-order solver. Keyword options are SCS's own, and add to the defaults."""

    name = module = "scs"
    remedy = "Run `pip install scs`."
    defaults: ClassVar = {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 20_000, "warm_start": True}

    def _timed(self, options: dict[str, Any], time_limit: float) -> dict[str, Any]:
        # To SCS, 0 is no limit.
        seconds = min(time_limit, options.get("time_limit_secs", 120.0) or math.inf)
        return options | {"time_limit_secs": seconds if math.isfinite(seconds) else 0.0}

    def solve_problem(self, problem: cp.Problem, time_limit: float) -> None:
        with watching_scs():
            super().solve_problem(problem, time_limit)


class Mosek(_ConicBackend):
    """The MOSEK solver, which needs a licence. Keyword options go to CVXPY: `eps`, `mosek_params`."""

    name = module = "mosek"
    remedy = "Run `pip install mosek` (the extra cvxsec[mosek]) and get a licence, or use solver='clarabel'."
    defaults: ClassVar = {}

    def _timed(self, options: dict[str, Any], time_limit: float) -> dict[str, Any]:
        # CVXPY strips the names, and passes a value that is text on to MOSEK.
        parameters = {
            name.strip() if isinstance(name, str) else name: x
            for name, x in options.get("mosek_params", {}).items()
        }
        if math.isfinite(time_limit):
            # To MOSEK, a negative time is no limit.
            own = float(parameters.get("MSK_DPAR_OPTIMIZER_MAX_TIME", -1))
            parameters["MSK_DPAR_OPTIMIZER_MAX_TIME"] = time_limit if own < 0 else min(own, time_limit)
        return options | {"mosek_params": parameters}

    def solve_problem(self, problem: cp.Problem, time_limit: float) -> None:
        try:
            super().solve_problem(problem, time_limit)
        except Exception as error:
            if not type(error).__module__.startswith("mosek"):
                raise
            if "licen" in f"{getattr(error, 'errno', '')} {error}".lower():
                raise SolverUnavailableError(
                    "The solver 'mosek' has no valid licence. Put mosek.lic in ~/mosek or set "
                    f"MOSEKLM_LICENSE_FILE, or use solver='clarabel'. MOSEK said: {error}"
                ) from error
            raise SolverFailedError(f"mosek failed: {error}") from error


def try_solve(backend: Backend, problem: cp.Problem, time_limit: float) -> str | None:
    """Solve without CVXPY's warnings, since the answer is checked anyway. Gives the failure, if any."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            backend.solve_problem(problem, time_limit)
        except (cp.SolverError, SolverFailedError) as error:
            return str(error).partition(" Try another solver")[0].rstrip(".")
        except BaseException as error:
            # A Rust solver reports a numerical breakdown as a panic, which is no Exception.
            if type(error).__name__ != "PanicException":
                raise
            return str(error)
    return None
