"""Runs the programs of docs/gallery.md, and stores their figures and their times.

Name figures to remake only those, as in `python scripts/dev.py gallery covert hybrid`.
"""

import contextlib
import re
import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt

PAGE = Path(__file__).resolve().parents[1] / "docs" / "gallery.md"


def programs() -> dict[str, str]:
    """By the name of the figure that each saves."""
    blocks = re.findall(r"^```python\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.M | re.S)
    return {re.findall(r'savefig\("(\w+)\.png"', code)[0]: code for code in blocks}


def remake(name: str, code: str) -> float:
    began = time.perf_counter()
    with contextlib.chdir(PAGE.parent / "images"):
        exec(code, {})
    plt.close("all")
    seconds = time.perf_counter() - began
    caption = rf"(\(images/{name}\.png\)\n\nRun time: )\d+"
    PAGE.write_text(re.sub(caption, rf"\g<1>{max(seconds, 1):.0f}", PAGE.read_text("utf-8")), "utf-8")
    print(f"{name}: {seconds:.0f} s", flush=True)
    return seconds


def main() -> None:
    known = programs()
    if unknown := [name for name in sys.argv[1:] if name not in known]:
        sys.exit(f"The gallery has no figure {unknown[0]!r}. It has {', '.join(known)}.")
    plt.switch_backend("agg")
    print(f"In all: {sum(remake(name, known[name]) for name in sys.argv[1:] or known) / 60:.1f} minutes")


if __name__ == "__main__":
    main()
