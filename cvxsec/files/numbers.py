"""Numbers and text as people's programs write them."""

import re

_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan)"
IMAGINARY = rf"(?:{_REAL}\s*\*?\s*)?[ij]"
_NUMBER = re.compile(rf"[+-]?{_REAL}(?:\s*[+-]\s*{IMAGINARY})?|[+-]?{IMAGINARY}", re.ASCII)
# The surrogates are the bytes of Windows-1252's dash, hard space and inverted marks.
_LOOKALIKES = str.maketrans(
    "\u2212\u2013\udc96\xa0\u202f\u2009\udca0\udca1\udcbf", "---    \xa1\xbf", "\ufeff\u200b\x1a"
)


def parse_number(text: str) -> float | complex | None:
    """1.5, 1+2i, 1 + 2j, (1+2j) or -3.1e-07i; None for anything else."""
    text = text.strip().lower()
    if _NUMBER.fullmatch(text) and text[-1].isdigit():
        return float(text)
    # Only a complex number may stand in parentheses: in a spreadsheet, (2) means -2.
    if text.startswith("(") and text[:-1].rstrip().endswith(("i", "j")) and text.endswith(")"):
        text = text[1:-1].strip()
    # Old NumPy writes 1+-2j, Fortran writes 1.5d3, and Julia writes 2im.
    for pattern, plain in (r"\+\s*-", "-"), (r"(?<=[\d.])d(?=[+-]?\d)", "e"), (r"(?<=[\d.])im", "i"):
        text = re.sub(pattern, plain, text)
    if not _NUMBER.fullmatch(text):
        return None
    text = re.sub(r"[\s*]", "", text)
    return complex(text[:-1] + "j") if text[-1] in "ij" else float(text)


def plain_characters(text: str) -> str:
    return text.translate(_LOOKALIKES)
