"""The errors and warnings that cvxsec raises."""


class CvxsecError(Exception):
    """Base of every cvxsec error."""


class InvalidInputError(CvxsecError, ValueError):
    """An argument or a file cannot be used. The message names it."""


class NonConvexConstraintError(CvxsecError):
    """A constraint is not convex by CVXPY's rules."""


class InfeasibleError(CvxsecError):
    """The constraints, or the rate targets, cannot hold together."""


class SolverUnavailableError(CvxsecError):
    """A named solver is not installed or not licensed."""


class SolverFailedError(CvxsecError):
    """A solver returned nothing usable."""


class CvxsecWarning(UserWarning):
    """A result needs care: the run stopped early, or a rate cannot be achieved."""
