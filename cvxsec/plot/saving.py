"""Figures that go straight to a file."""

from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from cvxsec.files.paths import atomic_write
from cvxsec.plot import style


def detached_axes(*, three_d: bool = False, size: tuple[float, float] | None = None) -> Any:
    """Axes that pyplot knows nothing of."""
    return style.new_axes(None, three_d=three_d, size=size, make_figure=Figure)


def save_figure(ax: Any, path: Path) -> None:
    # Journals refuse the Type 3 fonts that Matplotlib embeds by default.
    with matplotlib.rc_context({"pdf.fonttype": 42}), atomic_write(path) as file:
        ax.figure.savefig(file, format=path.suffix[1:].lower(), dpi=200)
