"""Cuts text into rows of cells: comments, brackets and separators."""

import csv
import re
from itertools import pairwise

from cvxsec.errors import InvalidInputError
from cvxsec.files.entries import Entry
from cvxsec.files.grid import SHORT_TITLE, TableRow, read_grid, trimmed
from cvxsec.files.numbers import parse_number

# A spreadsheet's #DIV/0!, #N/A or #### starts like a comment, but stands for a number that is lost.
_FAILED_CELL = (
    r"#(?:[\u00a1\u00bf]?[A-Z/0]{3,}[!?]|N/[AD]|NV)(?![^\s,;|\"])"
    r"|#{3,}(?=[,;\t][ \"(]*(?:[-+.]?\d|###))|(?<=[,;\t])#{3,}(?![^,;\t])"
)
_HASH = rf"(?!{_FAILED_CELL})#"
_COMMENT = re.compile(
    rf"^\s*\"?\s*(?:{_HASH}|%|//|!|```).*|\s(?:{_HASH}|%|//).*|(?<!#){_HASH}(?![A-Z/]{{3}}).*"
)
_SPACED_CELL = re.compile(r"\([^()]*\)|\"[^\"]*\"|\S+\s+[+-]\s+\S*[ijIJ]m?(?!\S)|\S+")
_TOUCHSTONE = re.compile(
    r"(?im)^\s*(?:#(?:\s+(?:[kmg]?hz|[syzgh]|db|ma|ri|r\s+[\d.]+)){3,4}\s*(?:!.*)?$|\[version\] 2)"
)
_VARIABLE = re.compile(r"(?:name: \w+|[A-Z](?:_?\d+|_[a-z]+)?|(?i:new slice|eavesdropper|eve|bob))\s*[=:]?")
# Before a tab, "user 1" is one cell.
_NUMBERED_LABEL = re.compile(r"(?:[^\W\d_]+ )+\d+\t")
# NumPy breaks a line only when the next entry would pass column 75.
_WRAPPED_WIDTH = 40

Lines = list[tuple[int, str]]


def read_text(text: str, suffix: str) -> Entry:
    if re.fullmatch(r"\.[syzgh]\d+p", suffix) or _TOUCHSTONE.search(text.replace("\r", "\n")):
        raise InvalidInputError(
            "it is a Touchstone file, whose columns are a frequency and parts of network parameters. Read it "
            "with scikit-rf, pick a frequency and the ports, and pass that matrix to cs.Channel."
        )
    lines, comments, gaps = [], [], []
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        if (bare := _COMMENT.sub("", line).rstrip()).strip(' \t,;|"'):
            ends_in_tab = re.search(r"\t[^\t#%]*[\w)]\t+$", line)
            lines.append((number, bare + "\t" * bool(ends_in_tab)))
        elif remark := line.strip(' \t,;"#%/!'):
            comments.append((number, remark))
        elif bare.strip() or "\t" in line:
            gaps.append(TableRow(number, [""]))
    lines = _unbracketed(lines)
    if not lines:
        raise InvalidInputError("it holds no numbers.")
    _refuse_several_matrices(lines, comments)
    readings, errors, separators = [], [], _separators(lines)
    for separator in separators:
        try:
            readings.append(_read(lines, comments, gaps, separator))
        except InvalidInputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if any(other.description != readings[0].description for other in readings):
        raise InvalidInputError(
            f"in line {lines[-1][0]} ({lines[-1][1].strip()!r}) "
            + (
                "the spaces could separate columns, as the tabs do, or lie within a cell. Use one separator."
                if "\t" in separators
                else "the commas could separate columns or be decimal commas. Use decimal points."
            )
        )
    return readings[0]


def _read(lines: Lines, comments: Lines, gaps: list[TableRow], separator: str) -> Entry:
    rows = sorted(gaps + [TableRow(number, _split(line, separator)) for number, line in lines])
    above = [(number, remark) for number, remark in comments if number < lines[0][0]]
    comment = None
    if above:
        number, remark = above[-1]
        comment = TableRow(number, trimmed(_split(remark, "," if "," in remark else separator)))
    # R quotes its row names, and not its numbers.
    named_rows = re.fullmatch(r'"\d+"[\s,;][^"]*\d[^"]*', lines[-1][1]) is not None
    return read_grid(rows, spaced=separator == " ", named_rows=named_rows, comment=comment)


def _refuse_several_matrices(lines: Lines, comments: Lines) -> None:
    """Blocks of rows that each stand under a comment with a name."""
    titles = [n for n, remark in comments if _VARIABLE.fullmatch(remark) or SHORT_TITLE.fullmatch(remark)]
    sizes = [sum(start < n < end for n, _ in lines) for start, end in pairwise([*titles, lines[-1][0] + 1])]
    starts = [start for start, size in zip(titles, sizes) if size]
    if len(starts) > 1 and max(sizes) > 1:
        raise InvalidInputError(
            f"the comments in lines {starts[0]} and {starts[1]} name two matrices. Give each its own file, "
            "or delete the second comment if they are one."
        )


def _unbracketed(lines: Lines) -> Lines:
    """Rows in brackets, as NumPy prints them, lose the brackets. A wrapped row is joined again."""
    opens = [i for i, (_, line) in enumerate(lines) if re.match(r"\s*\[[\[\s]*(?:[-+(\d.]|$)", line)]
    if not opens:
        return lines
    head, body = lines[: opens[0]], lines[opens[0] :]
    rows: Lines = []
    depth, deepest, is_open, groups = 0, 0, False, 0
    for number, line in body:
        row = line.strip(" \t[],;")
        if re.search(r"[\[\];]", row):
            raise InvalidInputError(f"line {number} holds several rows in brackets. Give each its own line.")
        groups += depth == 0 and "[" in line
        deepest = max(deepest, depth + line.count("["))
        if row and is_open and "[" not in line and (deepest > 1 or _is_wrapped(body)):
            rows[-1] = rows[-1][0], f"{rows[-1][1]}{',' * (',' in rows[-1][1])} {row}"
        elif row:
            rows.append((number, row))
        depth += line.count("[") - line.count("]")
        is_open = bool(row) and depth > 0 and "]" not in line
    if depth:
        raise InvalidInputError(f"the brackets from line {body[0][0]} on do not match. It may be truncated.")
    if deepest > 2 or (deepest == 2 and groups > 1):
        raise InvalidInputError("its brackets hold more than one matrix. Save them with np.save or np.savez.")
    return head + [(number, _without_padding(row, deepest > 1)) for number, row in rows]


def _is_wrapped(body: Lines) -> bool:
    """Whether line breaks inside single brackets are NumPy's wrapping, and not MATLAB's rows."""
    if any(line.endswith(";") and "]" not in line for _, line in body) or len(body[0][1]) < _WRAPPED_WIDTH:
        return False
    if len({len(_SPACED_CELL.findall(line.strip(" []"))) for _, line in body if line.strip(" [];")}) == 1:
        raise InvalidInputError(
            f"the brackets from line {body[0][0]} on could hold one wrapped row or several rows. Put one row "
            "on one line, or remove the brackets from several."
        )
    return True


def _without_padding(row: str, is_numpy: bool) -> str:
    """NumPy lines up complex numbers by padding the real part, as in 1.  +2.5j, and the imaginary one."""
    joined = re.sub(r"(?<=[\d.]) +(?=[+-][\d.]+(?:e[+-]\d+)?j)", "", row)
    is_complex = [re.fullmatch(r"-?[\d.]+(?:e[+-]\d+)?[+-]\S+j,?", cell) for cell in joined.split()]
    return joined if all(is_complex) and (is_numpy or len(row.split()) < 2 * len(is_complex)) else row


def _separators(lines: Lines) -> list[str]:
    """The separators that the last line, which is surely data, allows. A space stands for any white space."""
    numeric = [line for _, line in lines if re.match(r"[\s\",;(]*[-+]?[.,]?\d", line)]
    last = (numeric or [lines[-1][1]])[-1]
    inner = last.strip(" \t;|")
    if ";" in inner or "|" in inner:
        return [";" if ";" in inner else "|"]
    if not numeric and any(_NUMBERED_LABEL.match(line) for _, line in lines[-2:]):
        return ["\t"]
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
    return [cell.strip().strip("\"'") for cell in cells]
