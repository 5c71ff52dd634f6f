"""The paper's model: dirty-paper coding, with the messages secret together."""

from collections.abc import Sequence

from cvxsec.model.handles import Node, Signal
from cvxsec.model.quantities import Quantity, maximum


def dirty_paper(
    receivers: Sequence[Node], eavesdroppers: Sequence[Node], x: list[Signal], noise: list[Signal]
) -> list[Quantity]:
    """Eq. 4, against the worst eavesdropper. The signals x are in encoding order; nobody cancels `noise`."""
    return [
        receiver.information(x[k], x[k + 1 :] + noise)
        - maximum(e.information(x[k], x[k + 1 :] + noise) for e in eavesdroppers)
        for k, receiver in enumerate(receivers)
    ]
