"""One matrix from rows of cells. Where they could mean two matrices, it says so and reads neither."""

import re
from itertools import dropwhile, pairwise
from typing import NamedTuple

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.files import headers
from cvxsec.files.entries import Entry, entry_of
from cvxsec.files.numbers import parse_number

# Titles that white space would cut into what looks like a row with a slip in it.
SHORT_TITLE = re.compile(
    r"(?i)[a-z][\w.(){},:]* =|[a-z]\w*: \d+"
    r"|(?:channel|matrix|receiver|rx|user|eavesdropper|draw|run|trial|sample|measurement|table|h) \d+:?"
)
_INDEX_NAME = re.compile(r"(?i)|index|idx|id|row|rx|no|n|antenna|unnamed: 0|user|ue|receiver")
_WHOLE = re.compile(r"[+-]?\d+")
_MISSING = re.compile(r"(?i)<?n\.?/?a\.?>?|null|none|missing|err(?:or|:\d+)|-+|\?+|#.*")
_RULE = re.compile(r"[-=_*:]{3,}")
# How R and pandas head a single column.
_FIRST_NAMES = "0", "V1", "tx0", "tx1"
_TOTAL = re.compile(r"(?i)(?:(?:grand |sub)?totals?|sum|mean|average|avg)\W*")


class TableRow(NamedTuple):
    line: int
    cells: list[str]


def read_grid(
    rows: list[TableRow], *, spaced: bool = False, named_rows: bool = False, comment: TableRow | None = None
) -> Entry:
    """The matrix below any titles and header, and beside any row labels.

    Args:
        spaced: the cells were split at white space, so a title may look like a header.
        named_rows: the first column is known to hold names.
        comment: the last comment above the numbers, where NumPy writes a header.
    """
    given, rows = rows, [TableRow(row.line, cells) for row in rows if (cells := trimmed(row.cells))]
    if not rows:
        raise InvalidInputError("it holds no numbers.")
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    rows = [TableRow(row.line, row.cells[margin:]) for row in rows]
    _refuse_broken_labelled_rows(rows, margin, spaced=spaced)
    width = len(rows[-1].cells)
    heading, rows = _split_heading(rows, width)
    names = [] if heading is None else heading.cells
    is_header = not spaced and (headers.is_series(names) or not any(" " in name for name in names))
    if is_header and len(names) > width:
        raise InvalidInputError(
            f"the header names {len(names)} columns, but line {rows[0].line}, column {width + 1} is empty."
        )
    if heading is None and comment is not None and len(comment.cells) == width:
        heading, names = comment, comment.cells
    if named_rows or _has_row_labels(rows, names, width):
        _refuse_totals(rows)
        rows, names = _without_labels(rows), names[len(names) == width :]
        width, named_rows = width - 1, True
    if heading is not None and len(names) == width:
        headers.refuse_other_columns(names, heading.line, may_be_prose=spaced or heading is comment)
    else:
        names = []
    _refuse_ambiguous(rows, spaced=spaced, has_heading=bool(names) and heading is not comment)
    matrix = np.array([_numbers(row, rows[0]) for row in rows])
    if not (names and headers.is_series(names)):
        _refuse_indices(rows, named_rows)
    else:
        matrix = matrix[:, headers.by_number(names)]
    remark = _doubts(given, rows, heading if names else None, margin)
    return entry_of(matrix)._replace(column_axis=headers.column_axis(names), remark=remark)


def trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i for i, cell in enumerate(cells, 1) if cell), default=0)]


def _doubts(given: list[TableRow], rows: list[TableRow], header: TableRow | None, margin: int) -> str:
    """Programs write a missing value as an empty cell. A header, or a sheet's top margin, shows a layout."""
    below = [x for x in given if not header or x.line > header.line]
    lines = [x.line for x in below if not any(x.cells) and (x.cells or rows[0].line < x.line < rows[-1].line)]
    empty = [f"line {x}" for x in lines[:5]]
    if not header:
        empty += ["the first column"] * bool(margin and given[0].cells)
        empty += ["the last column"] * all(
            not x.cells[-1] for x in given if x.cells and x.line >= rows[0].line
        )
        if len(rows) > 1 and rows[0].cells == ["0"]:
            return f"the 0 in line {rows[0].line} is read as data. If it is a header, save with header=False."
    return f"only missing values are in {' and '.join(empty)}, so that is left out." * bool(empty)


def _refuse_totals(rows: list[TableRow]) -> None:
    for row in rows:
        if _TOTAL.fullmatch(row.cells[0]):
            raise InvalidInputError(
                f"line {row.line} is labelled {row.cells[0]!r}, so it may sum up the others and be no node. "
                "Delete it, or give it another label."
            )


def _without_labels(rows: list[TableRow]) -> list[TableRow]:
    return [TableRow(row.line, row.cells[1:]) for row in rows]


def _refuse_broken_labelled_rows(rows: list[TableRow], margin: int, *, spaced: bool) -> None:
    """A labelled row that has lost a number starts with a word, and so could pass for a title or a header."""
    whole = [row for row in rows if _has_label(row) and None not in map(_value, row.cells[1:])]
    if not (whole and _is_word(rows[-1].cells[0])):
        return
    width, label = max(len(row.cells) for row in whole), whole[-1].cells[0]
    first_line = next(row.line for row in whole if len(row.cells) == width)

    def is_next_of_labels(row: TableRow) -> bool:
        return _is_word(row.cells[0]) and headers.is_series([row.cells[0], label])

    def is_header(row: TableRow) -> bool:
        names = row.cells[1:] if len(row.cells) == width else row.cells
        if len(names) != width - 1 or is_next_of_labels(row) or row.line > first_line:
            return False
        is_named = all(_is_word(x) or x in ("i", "j") for x in names) or not row.cells[0]
        return is_named and (len(row.cells) > 1 or names[0] in _FIRST_NAMES)

    def is_title(row: TableRow) -> bool:
        first, *others = row.cells
        if is_next_of_labels(row) or not _is_word(first):
            return not _is_word(first)
        if not others:
            return len(first.split()) != len(label.split()) or first.endswith((":", "="))
        if spaced and SHORT_TITLE.fullmatch(" ".join(row.cells)):
            return True
        # A row of the right length may have one slip of the pen.
        return sum(map(_is_word, others)) > (len(row.cells) == width and len(others) > 1)

    header = max((i for i, row in enumerate(rows) if is_header(row)), default=None)
    for row in dropwhile(is_title, rows) if header is None else rows[header + 1 :]:
        if _is_word(row.cells[0]):
            for column, cell in enumerate([*row.cells, *[""] * width][1:width], margin + 2):
                _number(cell, row.line, column, could_be_title=row.line < first_line and header is None)


def _split_heading(rows: list[TableRow], width: int) -> tuple[TableRow | None, list[TableRow]]:
    """The line just above the numbers, and the rows of numbers."""
    first = next((i for i, row in enumerate(rows) if not is_heading(row, width)), None)
    if first is None:
        raise InvalidInputError(
            f"it holds no row of numbers; the last line, {rows[-1].line}, has {_first_text(rows[-1])!r}."
        )
    # pandas numbers the columns that have no names.
    numbered = [*map(str, range(width - 1))]
    below = rows[first + 1 :]
    if below and (rows[first].cells == ["", *numbered] or (rows[first].cells == numbered and _count(below))):
        first += 1
    return rows[first - 1] if first else None, rows[first:]


def _count(rows: list[TableRow]) -> bool:
    """Whether the first column counts from 0 or from 1."""
    return any(all(row.cells[0] == str(i) for i, row in enumerate(rows, base)) for base in (0, 1))


def _has_row_labels(rows: list[TableRow], names: list[str], width: int) -> bool:
    if width < 2 or not all(_has_label(row) or row.cells[0].isdigit() for row in rows):
        return False
    if len(rows) > 1 and all(map(_has_label, rows[-2:])):
        return True
    is_distinct = len({row.cells[0] for row in rows}) == len(rows)
    if len(names) == width - 1:
        # R and pandas may leave the labels' column without a name.
        return headers.is_series(names) and is_distinct and (width > 2 or names[0] in _FIRST_NAMES)
    if len(names) != width:
        return False
    is_series = headers.is_series(names[1:]) and not headers.is_series(names)
    is_index = bool(_INDEX_NAME.fullmatch(names[0]))
    return (is_index and (_count(rows) or all(map(_has_label, rows)) or (is_series and is_distinct))) or (
        is_series and width > 2 and len(names[0]) == 1 and _count(rows)
    )


def _refuse_indices(rows: list[TableRow], named_rows: bool) -> None:
    """Columns of whole numbers that look like row numbers, or like the indices of a long table."""
    if len(rows[0].cells) < 2 or not all(row.cells[0].isdigit() for row in rows):
        return
    numbers = [int(row.cells[0]) for row in rows]
    fractional = [not _WHOLE.fullmatch(cell) for row in rows for cell in row.cells[1:]]
    if named_rows:
        is_index = False
    elif len(rows) > 2:
        is_index = _count(rows) or (all(fractional) and all(a < b for a, b in pairwise(numbers)))
    else:
        is_index = (numbers == [0, 1] and any(fractional)) or (numbers in ([0], [1, 2]) and all(fractional))
    if is_index:
        raise InvalidInputError(
            f"the first column, from line {rows[0].line} on, counts {', '.join(map(str, numbers[:3]))} and "
            "could be row numbers or data. If it is row numbers, save without them: index=False in pandas, "
            "row.names=FALSE in R. If it is data, add the header tx0, tx1, ..."
        )
    pairs = {(row.cells[0], row.cells[1]) for row in rows}
    sides = [sorted({int(pair[i]) for pair in pairs if pair[i].isdigit()}) for i in (0, 1)]
    is_full = len(pairs) == len(rows) == len(sides[0]) * len(sides[1]) > 2
    if (
        is_full
        and len(rows[0].cells) > 2
        and all(x == [*range(x[0], x[0] + len(x))] and x[0] < 2 for x in sides)
    ):
        raise InvalidInputError(
            f"the first two columns, from line {rows[0].line} on, hold each pair of indices once, as a long "
            "table does. Arrange it with a column for each transmit antenna. If it is a matrix, add the "
            "header tx0, tx1, ..."
        )


def _value(cell: str) -> float | complex | None:
    return parse_number(cell.replace(",", "."))


def _is_word(cell: str) -> bool:
    return _value(cell) is None and re.match(r"\W*[^\W\d]", cell) is not None and not _MISSING.fullmatch(cell)


def _first_text(row: TableRow) -> str:
    return next((cell for cell in row.cells if _value(cell) is None), "")[:40]


def _has_label(row: TableRow) -> bool:
    return len(row.cells) > 1 and _is_word(row.cells[0]) and _value(row.cells[1]) is not None


def is_heading(row: TableRow, width: int) -> bool:
    """A title or a header. A row of numbers with a slip in it is neither, and is reported."""
    cells = [cell for cell in row.cells if cell]
    if SHORT_TITLE.fullmatch(" ".join(cells)):
        return True
    # Beside other words, a lone i or j is a name and not the imaginary unit.
    is_named = any(map(_is_word, cells))
    numbers = sum(
        _value(cell) is not None and not (is_named and cell.isalpha() and len(cell) == 1) for cell in cells
    )
    if not numbers:
        is_rule = all(map(_RULE.fullmatch, cells))
        return (
            is_rule
            or any(_is_word(word) and len(word) > 1 for cell in cells for word in cell.split())
            or all(_is_word(cell) or cell.lower() in ("i", "j") for cell in cells)
        )
    return (
        _is_word(cells[0])
        and (len(row.cells) != width or numbers < len(cells) - 1)
        and numbers <= max(len(cells) / 2, 3)
    )


def _refuse_ambiguous(rows: list[TableRow], *, spaced: bool, has_heading: bool) -> None:
    cells = [(row.line, cell) for row in rows for cell in row.cells]
    with_comma = next(((line, cell) for line, cell in cells if "," in cell), None)
    if with_comma and any("." in cell for _, cell in cells):
        raise InvalidInputError(
            f"line {with_comma[0]} has {with_comma[1]!r}, but the file also has decimal points. "
            "Use one decimal mark, and no thousands mark."
        )
    first, others = rows[0], [cell for row in rows[1:] for cell in row.cells]
    counts = first.cells == [str(i) for i in range(len(first.cells))]
    if counts and not has_heading and others and not any(_WHOLE.fullmatch(cell) for cell in others):
        raise InvalidInputError(
            f"line {first.line} counts 0, 1, ... and could be a header or data. "
            "Delete it if it is a header (header=False in pandas); write 0.0 if it is data."
        )
    tails = [cell for row in rows for cell in row.cells[1::2]]
    heads_real = all(isinstance(_value(cell), float) for row in rows for cell in row.cells[::2])
    if (
        spaced
        and len(first.cells) % 2 == 0
        and heads_real
        and all(re.fullmatch(r"[+-][\d.,]+(?:[eE][+-]?\d+)?[ij]", cell) for cell in tails)
    ):
        raise InvalidInputError(
            f"in line {first.line}, {' '.join(first.cells[:2])!r} could be one number or two. "
            "Separate the columns with commas."
        )


def _number(cell: str, line: int, column: int, *, could_be_title: bool) -> float | complex:
    if (value := _value(cell)) is None:
        fault = f"has {cell[:40]!r}, which is not a number." if cell else "is empty."
        remedy = " If that line is a title, start it with #, or delete it." * could_be_title
        raise InvalidInputError(f"line {line}, column {column} {fault}{remedy}")
    return value


def _numbers(row: TableRow, first: TableRow) -> list[float | complex]:
    values = [
        _number(cell, row.line, column, could_be_title=row is first and column == 1 and _is_word(cell))
        for column, cell in enumerate(row.cells, 1)
    ]
    if len(values) != len(first.cells):
        raise InvalidInputError(
            f"the rows are ragged: line {row.line} has {len(values)} values and line {first.line} has "
            f"{len(first.cells)}. A cell is empty, or the file is truncated."
        )
    return values
