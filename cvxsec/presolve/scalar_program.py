"""A program in scalars alone, for the engine. That needs a signal, so it gets one that nothing else hears."""

import numpy as np

from cvxsec.numerics import native
from cvxsec.numerics.linalg import Array
from cvxsec.numerics.rows import Kind, Linear, Rows, as_affine

# The values start with that signal's log-det and its power.
FIRST_SCALAR = 2

_NONE = np.zeros(0, int)
# Its rate is 1 nat, which is about the size of the goal.
_ONE_LINK = native.NO_EXTRAS | {
    "copies": [1], "heights": [1],
    "term_nodes": [0], "term_signals": [[1]], "term_after": [-1], "term_measures": [0], "term_wanted": [[0]],
    "term_apart": [0], "term_cluttered": [0], "ordered": 0, "orders": _NONE[None],
    "owners": [0], "rate_weights": [[1.0]],
    "budget": [[[1 + 0j]]], "form_rows": np.zeros((1, 0, 1), complex), "form_signs": np.zeros((1, 0, 1)),
    "form_owners": _NONE, "frames": np.zeros((0, 1), complex), "frame_heights": _NONE,
    "frame_weights": np.zeros((0, 1)), "ball_shapes": np.zeros((1, 0, 1, 1, 1), complex),
    "projectors": np.zeros((0, 1, 1, 1), complex), "most_streams": [1], "silences": [[0]],
    "audiences": [[1.0]], "leaks": [[0.0]], "only_jams": [0], "fills": [0], "worths": [[1.0]], "needs": [[1]],
    "is_real": True, "is_shrinkable": False, "is_staged": True, "counts_forms": False,
}  # fmt: skip


def maximised(rows: Rows, goal: Linear, first: Array, starts: int) -> Array:
    """The scalars (B, count) at which a goal of about 1 is greatest, under the cones among the rows."""
    (batch, count), rate = first.shape, Linear.of(0)
    arrays = _ONE_LINK | {"piece_operation": [len(rows.operations)]}
    rows.add(Kind.AFFINE, as_affine([rate]))
    rows.add(Kind.AFFINE, as_affine([Linear.total([(1, goal), (1, rate)])]))
    written = rows.arrays()
    # A design outside the goal's domain gets parts of no merit.
    written |= {
        name: np.nan_to_num(written[name], posinf=0, neginf=0) for name in ("row_entries", "row_offsets")
    }
    arrays |= written | {
        "channels": np.full((batch, 1, 1, 1, 1), np.sqrt(np.e - 1) + 0j),
        "scalars": count,
        "first_scalars": first,
        "given_factors": np.zeros((batch, 0, 1, 1, 1), complex),
        "given_scalars": first,
        "starts": starts,
    }
    return np.asarray(native.engine().solve(native.as_arguments(arrays), int)["scalars"])
