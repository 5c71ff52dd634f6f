"""Writes a study's table as CSV or .mat."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

from cvxsec.files.paths import atomic_write

SUFFIXES = (".csv", ".mat")


def save_table(table: pd.DataFrame, path: Path) -> None:
    """In a .mat file each column is a column vector, or a cell of strings. An order reads "2 1 0"."""
    if "order" in table:
        table = table.assign(
            order=[" ".join(map(str, x)) if isinstance(x, tuple) else x for x in table["order"]]
        )
    with atomic_write(path) as file:
        if path.suffix.lower() == ".csv":
            table.to_csv(file, index=False)
            return
        columns = {}
        for name, column in table.items():
            if pd.api.types.is_numeric_dtype(column):
                values = column.to_numpy(float, na_value=np.nan)
            else:
                values = np.array(["" if pd.isna(x) else str(x) for x in column], object)
            columns[re.sub(r"\W", "_", str(name))] = values
        scipy.io.savemat(file, columns, oned_as="column", do_compression=True)
