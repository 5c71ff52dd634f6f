"""Backends by name."""

from cvxsec.convex.backends import SCS, Backend, Clarabel, Mosek
from cvxsec.convex.rotation import Rotation
from cvxsec.errors import InvalidInputError

BACKENDS: dict[str, type[Backend]] = {kind.name: kind for kind in (Clarabel, SCS, Mosek, Rotation)}


def backend_for(solver: str | Backend | None) -> Backend:
    """The backend that a `solver=` argument names, not yet checked for being installed."""
    if solver is None:
        return Clarabel()
    if isinstance(solver, str) and solver.lower() in BACKENDS:
        return BACKENDS[solver.lower()]()
    if not isinstance(solver, Backend):
        raise InvalidInputError(
            f"solver must be one of {', '.join(map(repr, BACKENDS))} or a Backend object, not {solver!r}."
        )
    if not (solver.takes_problems or solver.takes_blocks):
        raise InvalidInputError(f"solver {solver!r} must override solve_problem or solve_block.")
    return solver
