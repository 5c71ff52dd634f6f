"""The channels of the paper's three examples. The paper uses them with noise 1 and power 1."""

import numpy as np

from cvxsec import checks
from cvxsec.channels.channel import Channel

__all__ = ["example1", "example2", "example3"]


def example1() -> Channel:
    """Two receivers with two antennas each, a single-antenna eavesdropper, and n_t = 2."""
    return Channel([[[1, -0.5], [0.5, 2]], [[-0.3, 1], [2, -0.4]]], eavesdropper=[[0.8, -1.6]])


def example2(delta: float = 1.0) -> Channel:
    """Two antennas at every node. `delta` >= 0 multiplies the eavesdropper's amplitude gains."""
    eavesdropper = checks.scalar(delta, "delta") * np.array([[1, 0.4], [-0.4, 1]])
    return Channel([[[1, 0.8], [0.5, 2]], [[0.2, 1], [2, 0.5]]], eavesdropper=eavesdropper)


def example3() -> Channel:
    """Three complex receivers with two antennas each, a single-antenna eavesdropper, and n_t = 2."""
    receivers = [
        [[-0.4332 + 0.7954j, -0.3152 - 1.8835j], [-1.0443 + 1.2282j, -0.2614 + 0.2198j]],
        [[1.3389 - 0.5995j, -0.6924 - 0.4542j], [-1.2542 + 0.1338j, -2.1644 + 0.6520j]],
        [[1.0291 - 0.0212j, -0.3016 - 0.3662j], [0.1646 + 0.5179j, 0.3075 + 0.2919j]],
    ]
    return Channel(receivers, eavesdropper=[[-0.0875 - 0.9443j, -0.4637 + 0.7799j]])
