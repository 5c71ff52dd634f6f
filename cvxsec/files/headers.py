"""What a table's header says about its columns. In a channel matrix they are the transmit antennas."""

import re
from collections.abc import Sequence

from cvxsec.errors import InvalidInputError

_PARTS = {"re", "real", "im", "imag", "imaginary", "mag", "magnitude", "abs", "amp", "amplitude", "phase"}
_PARTS |= {"angle", "ang", "arg", "deg", "rad", "inphase", "quadrature", "realteil", "betrag", "modulus"}
# Single letters name parts only in pairs, since h_i or r1, r2, r3 may well be antennas.
_PAIRS = ({"r", "i"}, {"i", "q"}, {"r", "j"}, {"r", "theta"}, {"r", "phi"})
_OTHER = {"freq", "frequency", "hz", "khz", "mhz", "ghz", "time", "timestamp", "delay", "tap", "subcarrier"}
_OTHER |= {"carrier", "sc", "tone", "draw", "trial", "sample", "snapshot", "realization", "realisation"}
_OTHER |= {"db", "dbm", "snr", "rssi", "distance", "doppler", "azimuth", "elevation", "aoa", "aod", "noise"}
_OTHER |= {"seed", "weight", "power", "pathloss", "slot", "frame", "packet", "symbol"}
# Alone, these head a column of indices or of entries. With a number, as in tx0, they name one of many.
_INDICES = {"rx", "tx", "row", "col", "column", "user", "ue", "receiver", "antenna", "ant", "value", "val"}
_INDICES |= {"index", "idx", "id", "gain", "coefficient", "entry", "transmitter"}
_NODES = {"rx": "rx", "receive": "rx", "user": "user", "ue": "user", "receiver": "user"}
_REMEDY = (
    "Write a row for each receive antenna and a column for each transmit antenna, each entry in one cell as "
    "in 1+2i; or arrange the table with pandas and pass the array to cs.Channel. If the columns are "
    "antennas, name them tx0, tx1, ..."
)


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\b[HG])(?=(?i:re|im|real|imag|r|i)(?![a-zA-Z]))", " ", name)
    return re.findall(
        r"[^\W\d_]+", re.sub(r"^([hg])(re|im|real|imag|r|i)(?![a-z])", r"\1 \2", spaced.lower())
    )


def is_series(names: Sequence[str]) -> bool:
    """Whether the names differ only in their numbers, as tx0, tx1 or V1, V2 do."""
    numbered = all(re.search(r"\d", name) for name in names) and len(set(names)) == len(names)
    return numbered and len({tuple(_words(name)) for name in names}) == 1


def by_number(names: Sequence[str]) -> list[int]:
    """The places of a series of names by rising number. Sorted as text, tx10 stands before tx2."""
    return sorted(range(len(names)), key=lambda i: [int(x) for x in re.findall(r"\d+", names[i])])


def column_axis(names: Sequence[str]) -> str | None:
    """The axis other than tx that a header such as user0, user1 gives its columns."""
    if len(names) < 2 or not is_series(names) or "tx" in _words(names[0]):
        return None
    axes = _NODES | dict.fromkeys(("draw", "trial", "sample", "snapshot", "realization"), "draw")
    before_number = _words(re.split(r"\d+\D*$", names[0])[0])
    same_start = len({re.split(r"\d+\D*$", name)[0] for name in names}) == 1
    return next((axes[word] for word in before_number[-2:] if word in axes and same_start), None)


def refuse_other_columns(names: Sequence[str], line: int, *, may_be_prose: bool) -> None:
    """`may_be_prose` is for a comment or a line split at spaces, where one telling word proves nothing."""
    if len(names) < 2 or column_axis(names):
        return
    words = [set(_words(name)) for name in names]
    varying = [own - set.intersection(*words) for own in words]
    enough = max(2, len(names) // 2) if may_be_prose else 1
    is_paired = any(all(own & pair for own in varying) and set().union(*varying) >= pair for pair in _PAIRS)
    # Parts of one kind throughout, as in re0, re1, are a real matrix that the user may mean.
    if is_paired or sum(bool(own & _PARTS) for own in varying) >= enough:
        raise InvalidInputError(
            f"the header in line {line} ({', '.join(names[:6])}) names real and imaginary parts, or "
            f"magnitudes and phases, in separate columns. {_REMEDY}"
        )
    telling = [
        name
        for name, own, differing in zip(names, words, varying)
        if (own if is_series(names) and "tx" not in own else differing) & _OTHER
        or (own and own <= _INDICES and not re.search(r"\d", name))
    ]
    is_grid = is_series(names) and all(
        len({re.findall(r"\d+", name)[place] for name in names}) > 1 for place in (0, -1)
    )
    if is_grid and {"rx", "tx"} <= words[0]:
        telling = list(names)
    if len(telling) >= enough:
        raise InvalidInputError(
            f"the header in line {line} has the column {telling[0]!r}, so the columns are not transmit "
            f"antennas. {_REMEDY}"
        )
