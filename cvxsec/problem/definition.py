"""The problem that a user states."""

import inspect
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvxsec.algebra.setting import Values
from cvxsec.channels.durations import lengths
from cvxsec.channels.multicarrier import AnyChannel
from cvxsec.channels.noise import Distortion
from cvxsec.convex.backends import Backend
from cvxsec.errors import CvxsecWarning, InvalidInputError
from cvxsec.frozen import from_fields
from cvxsec.hardware.hybrid import Hybrid
from cvxsec.model.objectives import Objective
from cvxsec.numerics.linalg import Array, outer
from cvxsec.problem.arguments import as_list
from cvxsec.problem.design import (
    Design,
    at_setting,
    evaluate,
    given_design,
    warn_if_it_cannot_cancel,
)
from cvxsec.problem.holding import checked_values, held_arguments
from cvxsec.problem.options import DEFAULT_TOL, Options
from cvxsec.problem.pipeline import solve_one
from cvxsec.problem.report import warn_about
from cvxsec.problem.settings import as_factors, given_setting
from cvxsec.problem.solution import Solution
from cvxsec.problem.specification import (
    NOTHING_HELD,
    Specification,
    arguments_of,
    constrained,
    fixed_at,
    stated_fields,
)
from cvxsec.problem.subproblem import Subproblem, build_subproblem
from cvxsec.rates.blocklength import Blocklength
from cvxsec.rates.own import Model, OwnRates


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Problem(Specification):
    """Maximise sum_k weights[k] R_k, or another objective, over covariances Q_k >= 0 within `power` in all.

    With I(F; Q | B) = log det(I + F (Q + B) F^H) - log det(I + F B F^H) at unit noise, the rate in nats is

        R_k = I(H_k; Q_k | own_k + Z) - max over the eavesdroppers G of I(G; Q_k | cover_k + Z)

    where Z is the artificial noise, or 0. The defaults give the paper's eq. 4.

    Args:
        channel: a `Channel`, `SurfaceChannel`, `MovableChannel`, `ParametricChannel`, `Multicarrier` or
            `Slots`.
        weights: a number >= 0 for each rate, not all zero, used as given. By default all are 1.
        power: the total limit, in the units of the noise. Leave it out if the constraints bound the power.
        constraints: built-in constraints, or callables that take the list Q of covariances and return
            CVXPY constraints, or inequalities of formulas. A callable is called once, here. Q holds the
            receivers' covariances, then any artificial noise, then any known signal.
        order: the receivers from first encoded to last, or "best" to try all orders. By default the
            weights descend, with ties by lowest index; for the paper's model that is the best order under
            constraints on the total covariance.
        known_signal: add a signal without data that every node knows, such as a pilot or an energy
            beam. It counts in the power and the constraints, and in no rate.
        precoding: "dpc", dirty-paper coding, where own_k is the signals encoded after k; or "linear",
            where it is all the others. "rate_splitting" adds to that a common signal, which every receiver
            decodes first and which carries a share of each message. It follows the receivers' in Q.
        artificial_noise: add a signal Z without data, which nobody can cancel.
        leakage: cover_k is the signals after k for "joint", which keeps the messages secret together; all
            the others for "others_as_noise"; and none for "others_known". The last two do not go with "dpc".
        streams: the most streams for each receiver: one number, or one each. A number limits a
            common signal too.
        model: rates of your own, in place of the formula above and of `precoding`, `leakage`, `order`
            and `artificial_noise`.
        objective: `MaxMin()`, `ProportionalFair()`, `EnergyEfficiency(...)`, `MinPower()`, `Maximize(f)`
            or `Minimize(f)`, in place of the weighted sum rate. With one of these or a limit on the rates or
            SINRs, and dirty-paper coding, the solve chooses the order unless one is given.
        blocklength: a `Blocklength`, for short packets.
        hybrid: a `Hybrid`, for phase shifters between fewer radio chains and the antennas.
        distortion: a `Distortion`, for noise in proportion to the signals.

    >>> from cvxsec.examples import example1
    >>> round(Problem(example1(), weights=[0.6, 0.4], power=1).solve().weighted_sum_rate, 6)
    0.82935
    """

    def __init__(
        self,
        channel: AnyChannel,
        weights: Any = None,
        power: float | None = None,
        constraints: Any = (),
        order: Sequence[int] | str | None = None,
        known_signal: bool = False,
        *,
        precoding: str = "dpc",
        artificial_noise: bool = False,
        leakage: str = "joint",
        streams: int | Sequence[int] | None = None,
        model: Model | None = None,
        objective: Objective | None = None,
        blocklength: Blocklength | None = None,
        hybrid: Hybrid | None = None,
        distortion: Distortion | None = None,
    ) -> None:
        given = (channel, weights, power, constraints, order, known_signal)
        named = (
            precoding,
            artificial_noise,
            leakage,
            streams,
            model,
            objective,
            blocklength,
            hybrid,
            distortion,
        )
        self._set(**stated_fields(dict(zip(_ARGUMENTS, (*given, *named))), None, NOTHING_HELD))

    def replace(self, **arguments: Any) -> "Problem":
        """A new problem, with these arguments of `Problem` changed. Defaults, such as the order, follow.

        A callable constraint is called again only if the number of antennas or of signals changes.
        """
        check_arguments(arguments)
        form, is_same = self.form, arguments.get("model", self.model) is self.model
        rates = form.model if isinstance(form.model, OwnRates) and is_same else None
        fields = stated_fields(arguments_of(self, list(_ARGUMENTS)) | arguments, rates, form.held)
        return from_fields(type(self), **fields)._holding(form.held)

    def fix(self, values: Mapping[Any, Any]) -> "Problem":
        """A new problem in which these variables are held. A key is a variable or its name.

        >>> import cvxsec as cs
        >>> x = cs.Variable(bounds=(0, 2))
        >>> round(cs.Problem(cs.Channel([[x]]), power=3).fix({x: 1}).solve().value, 6)  # log 4
        1.386294
        """
        return self._holding(self.form.held.beside(checked_values(self, values)))

    def _holding(self, held: Values) -> "Problem":
        """What `fix` holds stays held in whatever is added or replaced later."""
        if not (held and (arguments := held_arguments(self, held))):
            return self
        rates = arguments.pop("own_rates")
        with warnings.catch_warnings(action="ignore", category=CvxsecWarning):
            fields = stated_fields(arguments_of(self, list(_ARGUMENTS)) | arguments, rates, held)
        return from_fields(type(self), **fields)

    def subject_to(self, *constraints: Any) -> "Problem":
        """A new problem with these constraints as well."""
        listed = [constraint for entry in constraints for constraint in as_list(entry)]
        return constrained(self, listed)._holding(self.form.held)

    def evaluate(
        self,
        design: Any = None,
        *,
        precoders: Any = None,
        phases: Any = None,
        coefficients: Any = None,
        positions: Any = None,
        parameters: Any = None,
        analog: Any = None,
        setting: Any = None,
    ) -> Design:
        """What a design achieves on this problem's channel, in this problem's model.

        Args:
            design: a solution or another design, which brings its own encoding order, artificial noise and
                known signal; or a list of covariances, in the order of a constraint's Q. Each is n_t x n_t,
                or has the carriers or the slots in front.
            precoders: in place of `design`, a matrix V for each signal, with Q = V V^H: n_t x streams, a
                vector, or the same with the carriers in front. With `hybrid`, one that has a row for each
                chain is digital, and V is analog @ that.
            phases, coefficients, positions, parameters, analog: the hardware's setting, as a solution has it.
                By default it is the design's own.
            setting: for formulas, a value for each variable, as in {x: value}. A key may be a name. Those
                that it leaves out are the design's own.

        Returns:
            A `Design`. Its rates may be negative, and it need not be `feasible`.
        """
        if (design is None) == (precoders is None):
            raise InvalidInputError("Give either a design, such as a list of covariances, or precoders=.")
        named = {
            "phases": phases,
            "coefficients": coefficients,
            "positions": positions,
            "parameters": parameters,
            "setting": setting,
        }
        problem, setting = (
            with_signals_of(self, design),
            given_setting(self, design, named | {"analog": analog}),
        )
        fixed = fixed_at(problem, setting) if problem.form.has_hardware else problem
        warn_if_it_cannot_cancel(design, fixed)
        if design is None:
            factors = as_factors(problem, precoders, setting.analog)
            covariances, _, _ = given_design(fixed, list(map(outer, factors)), "precoders")
            found = evaluate(
                fixed, covariances, None, _padded(factors, len(covariances)) * np.sqrt(lengths(fixed.channel))
            )
        else:
            found = evaluate(fixed, *given_design(fixed, design, "design"))
        return at_setting(problem, found, setting) if problem.form.has_hardware else found

    def subproblem(self, k: int, at: Any, price: float) -> Subproblem:
        """Signal k's eq. 29 as a CVXPY problem, with the constraints but with the total power priced.

        Args:
            k: the receiver, or the place of another signal in a constraint's Q.
            at: a solution, or the covariances, at which the rest is linearised and held fixed.
            price: the power price, in nats per unit of power.
        """
        return build_subproblem(self, k, at, price)

    def solve(
        self,
        method: str = "auto",
        solver: str | Backend | None = None,
        polish: bool = True,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        time_limit: float | None = None,
        init: Any = None,
        progress: bool | None = None,
        *,
        starts: int | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> Solution:
        """Find the covariances, and warn if the run stopped early or a rate cannot be achieved.

        Args:
            method: "bsmm" (the paper), "joint" (all signals in one convex step), "direct" (Newton
                steps, without a conic solver), "global" (branch and bound, which proves linear precoding to
                one-antenna nodes), or "auto".
            solver: "clarabel" (the default), "scs", "mosek", "rotation", or a `Backend`.
            polish: finish a CVXPY method with Newton steps and bound the optimum. Without it, the
                result is what the method and the solver reach alone.
            tol: the relative accuracy that "optimal" and "converged" promise. For "global" it is only the
                gap, and is 1e-3 by default.
            max_iter: the most sweeps, joint steps and Newton steps, all together, for each order tried.
                For "global", about the most boxes.
            time_limit: in seconds.
            init: a solution, or the covariances, to start from. They need not be feasible. A solution brings
                its hardware's setting too.
            progress: whether to show a bar. None shows one on long work in a terminal or notebook.
            starts: how many starting points to try where the answer is not proved. By default the search
                ends when it stops gaining. A number cuts that search short, or adds further ones to it.
            seed: of the random starts. The same call always gives the same answer.
            threads: how many the engine may use. By default it takes all cores, and one inside a sweep's
                workers. The answer does not depend on it.
        """
        options = Options.checked(
            method, solver, polish, tol, max_iter, time_limit, progress, starts, seed, threads
        )
        solution = solve_one(self, replace(options, prefers_direct=False), init)
        warn_about([solution])
        return solution

    def __repr__(self) -> str:
        parts = [repr(self.channel), f"weights={self.weights.tolist()}", f"power={self.power}"]
        parts += [f"order={self.order!r}"] * (self.order is not None)
        parts += [f"constraints={self.form.terms}"] * bool(self.constraints)
        for name, default in list(_ARGUMENTS.items())[list(_ARGUMENTS).index("known_signal") :]:
            parts += [f"{name}={getattr(self, name)!r}"] * (getattr(self, name) != default)
        return f"Problem({', '.join(parts)})"


def with_signals_of(problem: Problem, design: Any) -> Problem:
    """What a design sends is sent, whether or not the problem would have."""
    has_common = problem.form.transmitter.common or problem.model is not None
    if getattr(design, "common", None) is not None and not has_common:
        raise InvalidInputError(
            "The design has a common signal, and this problem has none. Pass precoding='rate_splitting'."
        )
    names = ["known_signal"] + ["artificial_noise"] * (problem.model is None)
    added = {x: True for x in names if getattr(design, x, None) is not None and not getattr(problem, x)}
    return problem.replace(**added) if added else problem


def _padded(factors: list[Array], signals: int) -> Array:
    found = np.zeros((signals, *factors[0].shape[:-1], max(1, *(x.shape[-1] for x in factors))), complex)
    for own, given in zip(found, factors):
        own[..., : given.shape[-1]] = given
    return found


def check_arguments(names: Iterable[str]) -> None:
    if unknown := [name for name in names if name not in _ARGUMENTS]:
        raise InvalidInputError(f"Unknown argument {unknown[0]!r}. A problem has {', '.join(_ARGUMENTS)}.")


# The constructor's arguments, with their defaults.
_ARGUMENTS = {name: parameter.default for name, parameter in inspect.signature(Problem).parameters.items()}
