"""Limits that are written in the algebra, on a system `s`. To add one, write `inequalities`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy.special import gammainc, gammaln

from cvxsec import checks
from cvxsec.algebra.expression import Relation
from cvxsec.errors import InvalidInputError
from cvxsec.model import constraints
from cvxsec.model.constraints import Constraint
from cvxsec.model.quantities import Inequality, Quantity, inequalities_of, kind_of, maximum, sqrt
from cvxsec.model.wording import OfSystem

TESTS = ("kl01", "kl10", "exact")


@dataclass(frozen=True, eq=False, repr=False)
class Require(OfSystem, Constraint):
    """Limits of your own: `function(s)` returns a `<=` or a `>=` between quantities, or a list of them.

    It is called once, when a problem is stated. Each limit is met to 1e-7 of itself, and has a slack and a
    price: what one more unit of its number adds to the value, or with no number what loosening it by 1 adds.

    >>> import cvxsec as cs
    >>> quiet = cs.Require(lambda s: s.receivers[0].power() <= 3)
    >>> round(cs.Problem(cs.Channel([[2.0]]), power=1, constraints=[quiet]).solve().power, 6)
    0.75
    """

    def _checked(self, returned: Any) -> Any:
        returned = returned.ravel().tolist() if isinstance(returned, np.ndarray) else returned
        is_list = isinstance(returned, list | tuple)
        if any(isinstance(x, Relation) for x in (returned if is_list else [returned])):
            listed = returned if is_list else [returned]
            returned = [y for x in listed for y in (inequalities_of(x) if isinstance(x, Relation) else [x])]
            is_list = is_list or len(returned) > 1
            returned = returned if is_list else returned[0]
        if wrong := [x for x in (returned if is_list else [returned]) if not isinstance(x, Inequality)]:
            hint = " Compare it with <= or >=." * isinstance(wrong[0], Quantity)
            hint += " Pass a CVXPY constraint as a plain lambda Q: ..." * (
                "cvxpy" in type(wrong[0]).__module__
            )
            raise InvalidInputError(
                f"{self!r} must return a <= or a >= between quantities, or a list of them, but gave "
                f"{kind_of(wrong[0])}.{hint}"
            )
        return list(returned) if is_list else returned

    @property
    def key(self) -> int:
        return id(self.function)

    def inequalities(self, s: Any) -> Any:
        return self.function(s)


@dataclass(frozen=True, eq=False)
class Stating:
    """The function of a `Require` for a limit on formulas, which a user gives as it is."""

    limit: Relation | Inequality

    def __call__(self, _: Any) -> Any:
        return self.limit

    def __repr__(self) -> str:
        return repr(self.limit) if isinstance(self.limit, Relation) else "a limit on formulas"


@dataclass(frozen=True, eq=False, repr=False)
class MinSINR(Constraint):
    """Each receiver's SINR under the problem's precoding is at least its target: one ratio, or one each.

    At several antennas it is the sum over the streams. Slack and price have an entry for each receiver.
    """

    targets: Any

    def __post_init__(self) -> None:
        self._set(targets=checks.non_negative(self.targets, "MinSINR: targets"))

    def inequalities(self, s: Any) -> list[Inequality]:
        count = len(s.receivers)
        targets = self.targets if self.targets.ndim else np.full(count, self.targets)
        listed = zip(s.receivers, s.signals, checks.one_each(targets, "MinSINR: targets", count))
        return [node.sinr(x, s.layout.interference(x)) >= target for node, x, target in listed]


@dataclass(frozen=True, eq=False, repr=False)
class EavesdropperSINR(Constraint):
    """No eavesdropper gets an SINR above this ratio on any message, under the problem's leakage."""

    limit: float

    def __post_init__(self) -> None:
        self._set(limit=checks.scalar(self.limit, "EavesdropperSINR: limit"))

    def inequalities(self, s: Any) -> Inequality:
        return (
            maximum(
                node.sinr(x, s.layout.interference(x, is_cover=True))
                for node in s.eavesdroppers
                for x in s.layout.messages
            )
            <= self.limit
        )


@dataclass(frozen=True, eq=False, repr=False)
class Covert(Constraint):
    """A warden's false alarms and missed detections add up to at least 1 - epsilon.

    P0 is what it hears in silence, and P1 with the signals. Slack and price are in epsilon.

    Args:
        node: the warden's name, such as that of a listener.
        epsilon: above 0 and below 1.
        samples: L, how many it takes. On several carriers, a sample is one use of them all.
        test: "kl01" asks for L D(P0, P1) <= 2 epsilon^2, and "kl10" the same of D(P1, P0). Either is safe, by
            Pinsker's inequality. "exact" is the warden's best test, for one antenna on one carrier.
        cover: whether the artificial noise is on in silence too, and so hides the rest.
    """

    node: str
    epsilon: float
    samples: int
    test: str = "kl01"
    cover: bool = False

    def __post_init__(self) -> None:
        self._set(
            epsilon=checks.probability(self.epsilon, "Covert: epsilon"),
            samples=checks.integer(self.samples, "Covert: samples"),
            cover=checks.flag(self.cover, "Covert: cover"),
        )
        if not isinstance(self.node, str):
            raise InvalidInputError(
                f"Covert: node must be a node's name, not {kind_of(self.node)}. Give the channel "
                "listeners={'warden': W}, and pass 'warden'."
            )
        if self.test not in TESTS:
            raise InvalidInputError(f"Covert: test must be one of {', '.join(TESTS)}, not {self.test!r}.")

    def inequalities(self, s: Any) -> Inequality:
        if self.cover and not s.layout.noise:
            raise InvalidInputError(
                "cover=True hides behind the artificial noise, so set artificial_noise=True."
            )
        warden, noise = s.node(self.node), s.layout.noise * self.cover
        sent = [x for x in s.signals if x not in noise]
        if self.test != "exact":
            return (
                sqrt(self.samples * warden.divergence(sent, noise, self.test == "kl10") / 2) <= self.epsilon
            )
        if warden.index not in s.layout.single:
            raise InvalidInputError("test='exact' is for one antenna on one carrier. Use 'kl01' or 'kl10'.")
        # The test's advantage rises with the SINR, so its tangent at the limit says the same.
        most = np.exp(
            scipy.optimize.brentq(
                lambda x: self._advantage(np.exp(x))[0] - self.epsilon, -700, 700, xtol=1e-14
            )
        )
        return self.epsilon + self._advantage(most)[1] * (warden.sinr(sent, noise) - most) <= self.epsilon

    def _advantage(self, sinr: float) -> tuple[float, float]:
        """1 less the errors of the best test, which compares the energy with a level; and its slope."""
        low = self.samples * np.log1p(sinr) / sinr
        found = gammainc(self.samples, (1 + sinr) * low) - gammainc(self.samples, low)
        return float(found), float(
            np.exp(self.samples * np.log(low) - low - gammaln(self.samples)) / (1 + sinr)
        )


BUILT_IN = constraints.BUILT_IN | {kind.__name__: kind for kind in (MinSINR, EavesdropperSINR, Covert)}


@dataclass(frozen=True, eq=False, repr=False)
class SurfacePower(Constraint):
    """The limit that an `Active` surface brings."""

    power: float

    def inequalities(self, s: Any) -> Any:
        # A row may be passed by 2e-8 of its bound, and hardware by far less.
        return s.surface_power() <= self.power * (1 - 3e-8)

    def __repr__(self) -> str:
        return f"the active surface's power <= {self.power:g}"
