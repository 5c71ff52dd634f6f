import os
import re
import runpy
import subprocess
import sys
import tomllib
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement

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


@pytest.mark.long
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_readme_runs_from_an_installed_copy(source, tmp_path):
    """The dependencies are this environment's, so nothing is downloaded."""
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is no clone")
    wheels = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
    ]
    subprocess.check_call(
        [
            *install,
            "--target",
            tmp_path / "site",
            next(wheels) if source == "wheel" else f"git+{ROOT.as_uri()}",
        ]
    )
    readme, where = (
        (ROOT / "README.md").read_text(),
        {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}},
    )
    (code,), (command,) = (re.findall(rf"```{x}\n(.*?)```", readme, re.S) for x in ("python", "bash"))
    *lines, origin = subprocess.check_output(
        [sys.executable, "-c", code + "print(cs.__file__)"], text=True, **where
    ).splitlines()
    assert lines == re.findall(r"^print\(.*\)  # (.*)$", code, re.M) and origin.startswith(str(tmp_path))
    assert (tmp_path / "curve.pdf").exists()
    assert b"optimal" in subprocess.check_output(
        [tmp_path / "site" / "bin" / "cvxsec", *command.split()[1:]], **where
    )


def test_the_solver_comparison_script(monkeypatch, capsys):
    main = runpy.run_path(str(ROOT / "solvers" / "compare.py"))["main"]
    assert len(dict(main.__globals__["problems"]())) == 14
    monkeypatch.setitem(main.__globals__, "problems", lambda: [("small", EXAMPLE1)])
    monkeypatch.setattr(sys, "argv", ["compare.py"])
    main()
    header, _, row = capsys.readouterr().out.splitlines()
    assert "mosek" not in header and len([float(x) for x in row.split("|")[2:-1]]) == 5


def test_the_dev_script_leaves_the_running_environment_in_place(tmp_path, monkeypatch):
    set_up = runpy.run_path(str(ROOT / "scripts" / "dev.py"))["set_up"]
    made = []
    monkeypatch.setitem(set_up.__globals__, "ENVIRONMENT", tmp_path)
    monkeypatch.setitem(set_up.__globals__, "run", lambda command: None)
    monkeypatch.setattr("venv.create", lambda path, **_: made.append(path))
    set_up("")
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    set_up("[dev]")
    assert made == [tmp_path] and (tmp_path / "installed.txt").read_text().endswith("[dev]")


def test_the_oldest_pandas_allowed_runs_on_numpy_2():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (pandas,) = (x for x in map(Requirement, dependencies) if x.name == "pandas")
    assert "2.2.1" not in pandas.specifier
