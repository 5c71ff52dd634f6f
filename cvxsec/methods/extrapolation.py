"""Extrapolation of a slowly converging sequence of covariances. The caller keeps a guess only if it gains."""

from collections import deque

import numpy as np

from cvxsec.methods.settings import Joint
from cvxsec.numerics.linalg import Array, flatten


class Anderson:
    """Guesses the fixed point of a map from its last few inputs and outputs."""

    def __init__(self, memory: int = Joint.ANDERSON_MEMORY) -> None:
        self._outputs: deque[Array] = deque(maxlen=memory)
        self._changes: deque[Array] = deque(maxlen=memory)

    def guess(self, before: Array, after: Array) -> Array | None:
        self._outputs.append(after)
        self._changes.append(flatten(after - before, after.ndim))
        if len(self._changes) < 2:
            return None
        shares = np.linalg.lstsq(
            np.diff(self._changes, axis=0).T, self._changes[-1], rcond=Joint.ANDERSON_RANK
        )[0]
        return after - np.tensordot(shares, np.diff(self._outputs, axis=0), 1)


class Nesterov:
    """Momentum that builds up until it is restarted."""

    def __init__(self) -> None:
        self.steps = 0

    def restart(self) -> None:
        self.steps = 0

    def guess(self, before: Array, after: Array) -> Array:
        self.steps += 1
        return after + self.steps / (self.steps + 2) * (after - before)
