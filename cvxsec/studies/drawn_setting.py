"""The setting at which a baseline takes hardware that it does not design."""

from collections.abc import Callable

from cvxsec import checks
from cvxsec.channels.adjustable import Adjustable, Setting
from cvxsec.errors import InvalidInputError
from cvxsec.problem import Problem
from cvxsec.problem.design import Design, at_setting
from cvxsec.problem.specification import fixed_at
from cvxsec.studies.common import restated


def drawn_setting(problem: Problem, seed: int) -> Setting:
    """A random one for a surface, the fixed array for movable antennas, and the start for parameters."""
    channel = problem.channel
    return (
        Setting(channel.setting_name, channel.baseline_setting(seed, problem.power))
        if isinstance(channel, Adjustable)
        else Setting()
    )


def at_drawn_setting(name: str, design: Callable[[Problem], Design], problem: Problem, seed: int) -> Design:
    """A design for fixed channels, on any channel."""
    checks.instance_of(problem, Problem, "problem")
    setting = drawn_setting(problem, checks.seed(seed))
    if problem.hybrid is not None:
        raise InvalidInputError(
            f"{name} is a fully digital design, which {problem.hybrid!r} cannot make. Pass "
            "problem.replace(hybrid=None)."
        )
    if setting.value is None:
        return design(problem)
    found = design(fixed_at(problem, setting))
    return at_setting(restated(found.problem, channel=problem.channel), found, setting)
