"""Which method runs, and the refusal of one that was named and cannot."""

from cvxsec.channels.nodes import uncertain_nodes
from cvxsec.convex.stepper import is_quick
from cvxsec.errors import InvalidInputError
from cvxsec.form.limits import LimitKind
from cvxsec.form.paper import is_papers
from cvxsec.model.objectives import OwnObjective
from cvxsec.presolve.instance import Instance
from cvxsec.problem import prepare
from cvxsec.problem.options import Options
from cvxsec.problem.specification import Specification
from cvxsec.rates.blocklength import Blocklength

USE_DIRECT = "Use method='direct', and name no solver."
# The antennas and the signals of the paper's examples. Beyond them, CVXPY's steps soon take seconds.
_EXAMPLE_ANTENNAS, _EXAMPLE_SIGNALS = 2, 3
# Above this SNR in a typical direction, 26 dB, they crawl unless the problem is as good as convex.
_EXAMPLE_SNR = 10**2.6


def check_fit(problem: Specification, options: Options) -> None:
    """Refuse a named method or solver that cannot take the problem. Neither is ever swapped."""
    method, backend = options.method, options.backend
    if options.is_direct:
        return
    named = f"solver={backend.name!r}" if backend is not None and method == "auto" else f"method={method!r}"
    if any(x.conic or any(y.needs_every_direction for y in x.curved) for x in problem.form.statements):
        # No direction can be dropped, so the size is known before the presolve.
        prepare.check_conic_size(problem.channel.n_transmit, USE_DIRECT)
    if problem.form.carriers:
        noun, kind = ("carrier", "a Multicarrier") if problem.channel.durations is None else ("slot", "Slots")
        raise InvalidInputError(f"{named} takes one {noun}, and the channel is {kind}. {USE_DIRECT}")
    if problem.hybrid is not None:
        raise InvalidInputError(
            f"{named} designs each antenna's signal freely, so it cannot take {problem.hybrid!r}. "
            f"{USE_DIRECT}"
        )
    if problem.form.uncertain.keys() & uncertain_nodes(problem.channel.typical()).keys():
        raise InvalidInputError(
            f"{named} takes channels that are known exactly, and this has a Ball or a Fading. {USE_DIRECT}"
        )
    if problem.form.graph.has_rates:
        raise InvalidInputError(
            f"{named} takes log-det rates under convex limits, so it cannot take "
            f"{_beyond_log_dets(problem)}. {USE_DIRECT}"
        )
    if problem.streams is not None:
        raise InvalidInputError(
            f"{named} cannot take streams={problem.streams}, because a limit on streams is not convex. "
            f"{USE_DIRECT}"
        )
    if problem.form.has_goal and (method == "bsmm" or (backend is not None and not backend.takes_problems)):
        goal = problem.objective or problem.form.of_kind(LimitKind.FLOOR)[0].term
        named = "method='bsmm'" if method == "bsmm" or backend is None else f"solver={backend.name!r}"
        raise InvalidInputError(
            f"{named} maximises a weighted sum rate one signal at a time, so it cannot take {goal!r}. "
            "Use method='direct', or method='joint' with a conic solver."
        )
    is_smooth = problem.form.formula.is_smooth
    if method == "bsmm" and not is_smooth:
        raise InvalidInputError(
            "method='bsmm' needs a smooth objective, and stalls on a minimum or a maximum, such as that over "
            "several eavesdroppers. Use method='joint' or 'direct'."
        )
    if (
        backend is not None
        and not backend.takes_problems
        and (problem.form.terms or method == "joint" or not is_smooth)
    ):
        what = (
            "method='joint'"
            if is_smooth
            else "a minimum or a maximum, such as that over several eavesdroppers"
        )
        raise InvalidInputError(
            f"solver={backend.name!r} solves only BSMM blocks under a total power limit, so it cannot take "
            f"{f'constraints[0] ({problem.form.terms[0]!r})' if problem.form.terms else what}. "
            "Use solver='clarabel' or 'scs'."
        )


def _beyond_log_dets(problem: Specification) -> str:
    causes = [repr(x.term) for x in problem.form.rows]
    causes += [
        repr(x)
        for x in (problem.form.objective, problem.blocklength)
        if isinstance(x, OwnObjective | Blocklength)
    ]
    if problem.form.self_noise:
        causes.append("clutter" if problem.form.self_noise.clutter else repr(problem.distortion))
    return next(
        iter(causes),
        "rate splitting" if problem.form.transmitter.common else f"the quantities in {problem.model!r}",
    )


def pick_method(problem: Specification, instance: Instance, options: Options) -> str:
    if options.method != "auto":
        return options.method
    if options.backend is None:
        is_small = instance.dimension <= _EXAMPLE_ANTENNAS and instance.blocks <= _EXAMPLE_SIGNALS
        is_small &= instance.has_tight_bound or instance.peak_snr.max() <= _EXAMPLE_SNR * instance.dimension
        # Without the polish, the user asks what CVXPY's steps reach alone.
        wants_cvxpy = is_small if options.polish else is_quick(instance)
        wants_cvxpy &= not options.prefers_direct
        # Newton's method crawls through a cone that brings a matrix of variables of its own.
        is_lifted = instance.feasible.aux_size > instance.dimension**2 and is_quick(instance)
        if not ((wants_cvxpy or is_lifted) and is_papers(problem.form)):
            return "direct"
    return "joint" if prepare.is_coupled(problem.form) or not instance.is_smooth else "bsmm"
