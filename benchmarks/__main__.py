"""python -m benchmarks [convex] [direct] [linear] [robustness] [studies]"""

import sys

from benchmarks import convex, direct, linear, robustness, studies

SUITES = {"convex": convex, "direct": direct, "linear": linear, "robustness": robustness, "studies": studies}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(SUITES):
        sys.exit(__doc__)
    for name in sys.argv[1:] or SUITES:
        print(f"== {name}", flush=True)
        SUITES[name].main()
