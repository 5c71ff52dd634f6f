"""What frozen dataclasses leave undone."""

from typing import Any

import numpy as np


class ReadOnlyArrays:
    """For a frozen dataclass whose arrays are read-only, so that it need never be copied."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come out of a pickle writable.
        for value in state.values():
            listed = tuple(value.values()) if isinstance(value, dict) else value
            for item in listed if isinstance(listed, tuple) else (listed,):
                if isinstance(item, np.ndarray):
                    item.setflags(write=False)
        vars(self).update(state)
