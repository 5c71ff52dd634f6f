"""Searches that run side by side, so that their attempts share batches."""

from collections.abc import Generator, Iterable
from itertools import islice
from typing import Any

from cvxsec.errors import CvxsecError
from cvxsec.problem.attempts import Attempt, Finding, Runner
from cvxsec.problem.design import Start
from cvxsec.problem.goal_search import GoalSearch
from cvxsec.problem.order_search import Search, through_orders
from cvxsec.problem.specification import Specification

Steps = Generator[list[Attempt], list[Finding], Any]


def on_fixed_channel(problem: Specification, runner: Runner, most: int, start: Start) -> Search:
    """`most` is how many orders may be attempted at once."""
    if problem._has_goal:
        return GoalSearch(problem, runner, most).run(start.factors, start.order)
    return through_orders(problem, start.factors, runner, most)


def together(searches: Iterable[Steps]) -> Generator[list[Attempt], list[Finding], list[Any]]:
    """What each returns, or the error that it raises."""
    listed, outcomes = list(searches), dict[int, Any]()
    answers: dict[int, Any] = dict.fromkeys(range(len(listed)))
    while answers:
        asked = {}
        for i, answer in answers.items():
            try:
                asked[i] = listed[i].send(answer)
            except StopIteration as end:
                outcomes[i] = end.value
            except CvxsecError as error:
                outcomes[i] = error
        found = iter((yield [x for own in asked.values() for x in own]) if asked else ())
        answers = {i: list(islice(found, len(own))) for i, own in asked.items()}
    return [outcomes[i] for i in range(len(listed))]
