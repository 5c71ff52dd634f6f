import os
import runpy
import subprocess
import sys
import zipfile

from hatchling.builders.wheel import WheelBuilder

from tests.helpers import EXAMPLE1, ROOT


def test_the_wheel_holds_the_package_alone_and_runs_elsewhere(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        assert (
            all(name.startswith("cvxsec") for name in archive.namelist())
            and "cvxsec/py.typed" in archive.namelist()
        )
    script = (
        "import cvxsec.cli as cli; print(cli.__file__); cli.main(['solve', 'example1', '--weights', '.6,.4'])"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True)
    assert output.startswith(str(tmp_path)) and "0.829350" in output


def test_the_solver_comparison_script(monkeypatch, capsys):
    main = runpy.run_path(str(ROOT / "solvers" / "compare.py"))["main"]
    assert len(dict(main.__globals__["problems"]())) == 14
    monkeypatch.setitem(main.__globals__, "problems", lambda: [("small", EXAMPLE1)])
    monkeypatch.setattr(sys, "argv", ["compare.py"])
    main()
    header, _, row = capsys.readouterr().out.splitlines()
    assert "mosek" not in header and row.count(" s, ") == 5
