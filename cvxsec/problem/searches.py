"""Searches that run side by side, so that their attempts share batches."""

from collections.abc import Generator, Iterable
from itertools import islice
from typing import Any

from cvxsec.errors import CvxsecError
from cvxsec.problem.batches import Attempt
from cvxsec.problem.runner import Outcome

Steps = Generator[list[Attempt], list[Outcome], Any]


def together(searches: Iterable[Steps]) -> Generator[list[Attempt], list[Outcome], list[Any]]:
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
