"""Runs the README's example, and a sweep on two Dask workers, on the cvxsec that is installed."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import matplotlib
import pandas as pd
from dask.distributed import Client

import cvxsec as cs

ROOT = Path(__file__).resolve().parents[1]


def check_readme() -> None:
    code = "".join(re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S))
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, {})
    expected = re.findall(r"^print\(.*\)  # (.*)$", code, re.M)
    assert printed.getvalue().splitlines() == expected, printed.getvalue()


def check_cluster() -> None:
    def build(channel: cs.Channel, power: float) -> cs.Problem:
        return cs.Problem(channel, power=power, precoding="linear")

    study = build, cs.rayleigh(4, [1, 1], 1, elements=8, draws=20), {"power": [1, 10]}
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        table = cs.sweep(*study, executor=client.get_executor())
    assert set(table["status"]) == {"converged"}, table
    pd.testing.assert_frame_equal(table, cs.sweep(*study))


if __name__ == "__main__":
    assert ROOT / "cvxsec" not in Path(cs.__file__).parents, "This is the checkout, and not a wheel."
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        check_readme()
        check_cluster()
    print(f"cvxsec {cs.__version__} works, from {Path(cs.__file__).parent}")
