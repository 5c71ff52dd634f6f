"""The results of Qi, Vaezi and Poor's paper, computed afresh. Receiver k here is the paper's k + 1."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from cvxsec.errors import InvalidInputError
from cvxsec.files.paths import as_path
from cvxsec.files.tables import save_table
from cvxsec.paper.figures import FIGURES, figure
from cvxsec.paper.values import printed_values
from cvxsec.plot.saving import detached_axes, save_figure
from cvxsec.problem.runtime import progress_bar

__all__ = ["figure", "printed_values", "reproduce"]


def reproduce(
    output: Any, formats: Sequence[str] = ("pdf", "png"), progress: bool | None = None
) -> pd.DataFrame:
    """Write the six figures, their data as CSV, and printed_values.csv into a folder. Gives that table."""
    folder = as_path(output, "output")
    if not formats or not set(formats) <= {"pdf", "png", "svg"}:
        raise InvalidInputError(f"formats must list some of 'pdf', 'png' and 'svg', not {formats!r}.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InvalidInputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    with progress_bar(progress, len(FIGURES) + 1, "figures") as bar:
        for name, recipe in FIGURES.items():
            ax, data = figure(name, detached_axes(three_d=recipe.three_d, size=recipe.size))
            save_table(data, folder / f"{name}.csv")
            for suffix in formats:
                save_figure(ax, folder / f"{name}.{suffix}")
            bar.update()
        table = printed_values()
        save_table(table, folder / "printed_values.csv")
        bar.update()
    return table
