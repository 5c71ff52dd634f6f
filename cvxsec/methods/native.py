"""The compiled engine, in the build that suits this CPU."""

import importlib
import pkgutil
import sys
from functools import cache
from importlib.util import find_spec
from typing import Any

from cvxsec.errors import SolverUnavailableError


@cache
def engine() -> Any:
    if find_spec("cvxsec._engine") is None:
        # Python in a clone's folder finds the source first, and the engine is with the installed copy.
        package = sys.modules["cvxsec"]
        package.__path__ = pkgutil.extend_path(package.__path__, "cvxsec")
    if find_spec("cvxsec._engine") is None:
        raise SolverUnavailableError(
            "The engine of cvxsec has not been built. In the clone, run: pip install ."
        )
    portable = importlib.import_module("cvxsec._engine")
    has_faster = portable.has_avx2() and find_spec("cvxsec._engine_avx2") is not None
    return importlib.import_module("cvxsec._engine_avx2") if has_faster else portable
