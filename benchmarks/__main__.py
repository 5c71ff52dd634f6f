"""python -m benchmarks [suite ...]"""

import importlib
import sys

from cvxsec.problem.runtime import as_worker

SUITES = [
    "arrays",
    "breadth",
    "carriers",
    "convex",
    "direct",
    "engine",
    "formulas",
    "global_optima",
    "hardware",
    "large",
    "linear",
    "objectives",
    "quantities",
    "release",
    "robustness",
    "search",
    "slots",
    "studies",
    "surfaces",
    "uncertain",
]

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(SUITES):
        sys.exit(f"{__doc__}\nThe suites are {', '.join(SUITES)}.")
    for name in sys.argv[1:] or SUITES:
        print(f"== {name}", flush=True)
        # The engine takes one thread, unless a benchmark asks for more.
        with as_worker():
            importlib.import_module(f"benchmarks.{name}").main()
