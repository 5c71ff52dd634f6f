"""python -m benchmarks [arrays] [carriers] [convex] [direct] [linear] [objectives] [robustness]
[studies] [uncertain]
"""

import sys

from benchmarks import arrays, carriers, convex, direct, linear, objectives, robustness, studies, uncertain

SUITES = {
    x.__name__.split(".")[1]: x
    for x in (arrays, carriers, convex, direct, linear, objectives, robustness, studies, uncertain)
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(SUITES):
        sys.exit(__doc__)
    for name in sys.argv[1:] or SUITES:
        print(f"== {name}", flush=True)
        SUITES[name].main()
