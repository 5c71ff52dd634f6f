"""Reads one matrix from text. Where the text could mean two matrices, it says so and reads neither."""

import csv
import re
from typing import NamedTuple

import numpy as np

from cvxsec.errors import InvalidInputError
from cvxsec.files.numbers import parse_number
from cvxsec.model.linalg import Array

# A spreadsheet's #DIV/0!, #N/A or #### starts like a comment, but stands for a number that is lost.
_FAILED_CELL = (
    r"#(?:[\u00a1\u00bf]?[A-Z/0]{3,}[!?]|N/[AD]|NV)(?![^\s,;|\"])"
    r"|#{3,}(?=[,;\t][ \"(]*(?:[-+.]?\d|###))|(?<=[,;\t])#{3,}(?![^,;\t])"
)
_HASH = rf"(?!{_FAILED_CELL})#"
_COMMENT = re.compile(
    rf"^\s*\"?\s*(?:{_HASH}|%|//|!|```).*|\s(?:{_HASH}|%|//).*|(?<!#){_HASH}(?![A-Z/]{{3}}).*"
)
# Titles that white space would cut into what looks like a row with a slip in it.
_SHORT_TITLE = re.compile(
    r"(?i)[a-z][\w.(){},:]* =|[a-z]\w*: \d+"
    r"|(?:channel|matrix|receiver|rx|user|eavesdropper|draw|run|trial|sample|measurement|table|h) \d+:?"
)
_SPACED_CELL = re.compile(r"\([^()]*\)|\"[^\"]*\"|\S+\s+[+-]\s+\S*[ijIJ]m?(?!\S)|\S+")
_PART_NAME = re.compile(r"(?<![a-z])(?:im|imag|imaginary|phase|angle)(?![a-z])")
_INDEX_NAMES = {"", "index", "idx", "id", "row", "rx", "no", "n", "antenna", "unnamed: 0"}
_MISSING = re.compile(r"(?i)n/?a|null|none|-+|\?+|#.*")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_matrix(text: str) -> Array:
    lines = [
        (number, _COMMENT.sub("", line).rstrip())
        for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1)
    ]
    lines = [(number, _unbracketed(line, number)) for number, line in lines if line.strip(' \t,;|"[]')]
    if not lines:
        raise InvalidInputError("it holds no numbers.")
    readings, errors = [], []
    for separator in _separators(lines):
        try:
            readings.append(_read(lines, separator))
        except InvalidInputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if any(other.shape != readings[0].shape for other in readings):
        raise InvalidInputError(
            f"in line {lines[-1][0]} ({lines[-1][1].strip()!r}) the commas could separate columns or be "
            "decimal commas. Use decimal points."
        )
    return readings[0]


def _unbracketed(line: str, number: int) -> str:
    """One row in brackets, as NumPy prints it, loses them."""
    if not re.match(r"\s*\[+\s*[-+(\d.]|.*[\d.ij)]\s*\]+[,;]?$", line) or re.match(r"\s*\"?[^\W\d]", line):
        return line
    row = line.strip(" \t[],;")
    if re.search(r"[\[\];]", row):
        raise InvalidInputError(
            f"line {number} holds several rows in brackets. Put each row on its own line."
        )
    return row


def _separators(lines: list[tuple[int, str]]) -> list[str]:
    """The separators that the last line, which is surely data, allows. A space stands for any white space."""
    numeric = [line for _, line in lines if re.match(r"[\s\",;(]*[-+]?[.,]?\d", line)]
    last = (numeric or [lines[-1][1]])[-1]
    inner = last.strip(" \t;|")
    if ";" in inner or "|" in inner:
        return [";" if ";" in inner else "|"]
    if "\t" in inner and not re.search(r",\s*\t", inner):
        return ["\t"] if _split(inner, "\t") == _split(inner, " ") or "\t\t" in inner else ["\t", " "]
    if "," not in inner:
        return [","] if len(_split(inner, " ")) == 1 and any("," in line for line in numeric) else [" "]
    if last.endswith(";") or any(line.strip().lower() == "sep=;" for _, line in lines):
        return [",", " "]
    as_columns = all(parse_number(cell) is not None for cell in _split(inner, ",") if cell)
    return [","] if as_columns else [",", " "]


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = _SPACED_CELL.findall(line.rstrip(";,"))
    else:
        cells = next(csv.reader([line.rstrip(";")], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip().strip("\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _value(cell: str) -> float | complex | None:
    return parse_number(cell.replace(",", "."))


def _is_word(cell: str) -> bool:
    return _value(cell) is None and re.match(r"\W*[^\W\d]", cell) is not None and not _MISSING.fullmatch(cell)


def _read(lines: list[tuple[int, str]], separator: str) -> Array:
    rows = [_Row(number, cells) for number, line in lines if (cells := _split(line, separator))]
    while rows and all(not row.cells[0] for row in rows):
        rows = [_Row(row.line, row.cells[1:]) for row in rows]
    if not rows:
        raise InvalidInputError("it holds no numbers.")
    width, labelled = len(rows[-1].cells), len(rows) > 1 and all(map(_has_label, rows[-2:]))
    first = next((i for i, row in enumerate(rows) if not _is_heading(row, width)), None)
    if first is None:
        raise InvalidInputError(
            f"it holds no row of numbers; the last line, {rows[-1].line}, has {_first_text(rows[-1])!r}."
        )
    heading, rows = rows[first - 1] if first else None, rows[first:]
    if len(rows) > 1 and rows[0].cells == ["", *map(str, range(width - 1))]:
        heading, rows = rows[0], rows[1:]
    named = (
        len(heading.cells) if heading is not None and not any(" " in cell for cell in heading.cells) else 0
    )
    if separator != " " and width < named == lines[-1][1].count(separator) + 1:
        raise InvalidInputError(
            f"the header names {named} columns, but line {rows[0].line}, column {width + 1} is empty."
        )
    if heading is not None and len(heading.cells) == width:
        if width > 1 and sum(bool(_PART_NAME.search(cell.lower())) for cell in heading.cells) == width // 2:
            raise InvalidInputError(
                f"the header in line {heading.line} names real and imaginary parts in separate columns. "
                "Write each entry in one cell, as in 1+2i."
            )
        counting = [row.cells[0] for row in rows] in (
            [str(i + base) for i in range(len(rows))] for base in (0, 1)
        )
        labelled |= (
            width > 1
            and heading.cells[0].lower() in _INDEX_NAMES
            and (counting or all(map(_has_label, rows)))
        )
    if labelled and all(_has_label(row) or row.cells[0].isdigit() for row in rows):
        rows = [_Row(row.line, row.cells[1:]) for row in rows]
    _refuse_ambiguous(rows, separator, has_heading=heading is not None and len(heading.cells) == width)
    return np.array([_numbers(row, rows[0]) for row in rows])


def _first_text(row: _Row) -> str:
    return next((cell for cell in row.cells if _value(cell) is None), "")[:40]


def _has_label(row: _Row) -> bool:
    return len(row.cells) > 1 and _is_word(row.cells[0]) and _value(row.cells[1]) is not None


def _is_heading(row: _Row, width: int) -> bool:
    """A title or a header. A row of numbers with a slip in it is neither, and is reported."""
    cells = [cell for cell in row.cells if cell]
    if _SHORT_TITLE.fullmatch(" ".join(cells)):
        return True
    numbers = sum(_value(cell) is not None for cell in cells)
    if not numbers:
        is_rule = all(re.fullmatch(r"[-=_*:]{3,}", cell) for cell in cells)
        return (
            is_rule
            or any(_is_word(word) and len(word) > 1 for cell in cells for word in cell.split())
            or all(map(_is_word, cells))
        )
    return (
        _is_word(cells[0])
        and (len(row.cells) != width or numbers < len(cells) - 1)
        and numbers <= max(len(cells) / 2, 3)
    )


def _refuse_ambiguous(rows: list[_Row], separator: str, *, has_heading: bool) -> None:
    cells = [(row.line, cell) for row in rows for cell in row.cells]
    with_comma = next(((line, cell) for line, cell in cells if "," in cell), None)
    if with_comma and any("." in cell for _, cell in cells):
        raise InvalidInputError(
            f"line {with_comma[0]} has {with_comma[1]!r}, but the file also has decimal points. "
            "Use one decimal mark, and no thousands mark."
        )
    first, others = rows[0], [cell for row in rows[1:] for cell in row.cells]
    counts = len(first.cells) > 1 and first.cells == [str(i) for i in range(len(first.cells))]
    if counts and not has_heading and others and not any(re.fullmatch(r"[+-]?\d+", cell) for cell in others):
        raise InvalidInputError(
            f"line {first.line} counts 0, 1, ... and could be a header or data. "
            "Delete it if it is a header; write 0.0 if it is data."
        )
    tails = [cell for row in rows for cell in row.cells[1::2]]
    heads_real = all(isinstance(_value(cell), float) for row in rows for cell in row.cells[::2])
    if (
        separator == " "
        and len(first.cells) % 2 == 0
        and heads_real
        and all(re.fullmatch(r"[+-][\d.,]+(?:[eE][+-]?\d+)?[ij]", cell) for cell in tails)
    ):
        raise InvalidInputError(
            f"in line {first.line}, {' '.join(first.cells[:2])!r} could be one number or two. "
            "Separate the columns with commas."
        )


def _numbers(row: _Row, first: _Row) -> list[float | complex]:
    values = []
    for column, cell in enumerate(row.cells, 1):
        value = _value(cell)
        if value is None:
            fault = f"has {cell[:40]!r}, which is not a number." if cell else "is empty."
            could_be_title = row is first and column == 1 and _is_word(cell)
            remedy = " If that line is a title, start it with #." if could_be_title else ""
            raise InvalidInputError(f"line {row.line}, column {column} {fault}{remedy}")
        values.append(value)
    if len(values) != len(first.cells):
        raise InvalidInputError(
            f"the rows are ragged: line {row.line} has {len(values)} values and line {first.line} has "
            f"{len(first.cells)}. A cell is empty, or the file is truncated."
        )
    return values
