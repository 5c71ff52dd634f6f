"""Reads .xlsx workbooks. Each sheet is one table, and its title is the variable's name."""

import zipfile
from typing import IO, Any

import openpyxl

from cvxsec.errors import InvalidInputError
from cvxsec.files.entries import Allowance, Entry, unusable
from cvxsec.files.grid import TableRow, read_grid
from cvxsec.files.numbers import parse_number, plain_characters

# A parsed cell takes about this many times the bytes of its XML.
_SWELLING = 8


def read_workbook(file: IO[bytes], allowance: Allowance) -> dict[str, Entry]:
    with zipfile.ZipFile(file) as archive:
        allowance.check(_SWELLING * sum(member.file_size for member in archive.infolist()), "the workbook")
    values, formulas = (openpyxl.load_workbook(file, read_only=True, data_only=x) for x in (True, False))
    entries, with_numbers = {}, set()
    for sheet in values.worksheets:
        rows = _rows(sheet, formulas[sheet.title], allowance)
        if any(parse_number(cell) is not None for row in rows for cell in row.cells):
            with_numbers.add(sheet.title)
        try:
            if any(any(row.cells) for row in rows):
                entries[sheet.title] = read_grid(rows)
        except InvalidInputError as error:
            entries[sheet.title] = unusable("not a matrix", f"in the sheet {sheet.title!r}, {error}")
    # A lone matrix needs no name, whatever notes stand on other sheets.
    matrices = {name: entry for name, entry in entries.items() if entry.readable}
    return matrices if len(matrices) == 1 and not with_numbers - set(matrices) else entries


def _rows(values: Any, formulas: Any, allowance: Allowance) -> list[TableRow]:
    # Some programs store a wrong size for a sheet, which would cut it short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = []
    for line, (own, written) in enumerate(zip(values.values, formulas.values), 1):
        allowance.spend([len(own) + 1], 8, "the workbook")
        # A formula that was never calculated has no value, and must not pass for an empty cell.
        rows.append(TableRow(line, [_text(formula if x is None else x) for x, formula in zip(own, written)]))
    return rows


def _text(value: Any) -> str:
    return "" if value is None else plain_characters(str(value)).strip()
