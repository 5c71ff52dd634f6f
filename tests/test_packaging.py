import os
import re
import runpy
import subprocess
import sys
import sysconfig
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement

from tests.helpers import EXAMPLE1, ROOT


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """It is built from the sdist, which is built from the clone."""
    folder = tmp_path_factory.mktemp("dist")
    subprocess.check_call([sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT])
    return next(folder.glob("*.whl"))


@pytest.mark.long
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_readme_runs_from_an_installed_copy(source, tmp_path, request):
    """The dependencies are this environment's, so nothing is downloaded."""
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is no clone")
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    install += ["--no-index", "--target", tmp_path / "site"]
    if source == "git":
        subprocess.check_call([*install, "-Ccmake.define.CVXSEC_AVX2=OFF", f"git+{ROOT.as_uri()}"])
    else:
        with zipfile.ZipFile(request.getfixturevalue("wheel")) as archive:
            assert all(name.startswith("cvxsec") for name in archive.namelist())
            assert "cvxsec/py.typed" in archive.namelist()
        subprocess.check_call([*install, archive.filename])
    # Without `site`, the editable install is not found before the copy.
    python, path = [sys.executable, "-S"], [tmp_path / "site", sysconfig.get_path("platlib")]
    where = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))}}
    readme = (ROOT / "README.md").read_text()
    (code,), (command,) = (re.findall(rf"```{x}\n(.*?)```", readme, re.S) for x in ("python", "bash"))
    *lines, origin = subprocess.check_output(
        [*python, "-c", code + "print(cs.__file__)"], text=True, **where
    ).splitlines()
    assert lines == re.findall(r"^print\(.*\)  # (.*)$", code, re.M) and origin.startswith(str(tmp_path))
    assert (tmp_path / "curve.pdf").exists()
    assert b"optimal" in subprocess.check_output(
        [*python, tmp_path / "site" / "bin" / "cvxsec", *command.split()[1:]], **where
    )


def test_the_solver_comparison_script(monkeypatch, capsys):
    main = runpy.run_path(str(ROOT / "solvers" / "compare.py"))["main"]
    assert len(dict(main.__globals__["problems"]())) == 14
    monkeypatch.setitem(main.__globals__, "problems", lambda: [("small", EXAMPLE1)])
    monkeypatch.setattr(sys, "argv", ["compare.py"])
    main()
    header, _, row = capsys.readouterr().out.splitlines()
    assert "mosek" not in header and len([float(x) for x in row.split("|")[2:-1]]) == 5


@pytest.fixture
def dev(tmp_path, monkeypatch):
    """The script's globals, on a copy of the engine, with its commands listed instead of run."""
    names = runpy.run_path(str(ROOT / "scripts" / "dev.py"))["set_up"].__globals__
    (tmp_path / "race.cpp").write_text("")
    names |= {"ENVIRONMENT": tmp_path, "ENGINE": [tmp_path / "race.cpp"], "commands": [], "made": []}
    names["run"] = lambda command, **variables: names["commands"].append((command, variables))
    names["output"] = lambda *command: str(tmp_path)
    monkeypatch.setattr("venv.create", lambda path, **_: names["made"].append(path))
    return names


def test_the_dev_script_leaves_the_running_environment_in_place(dev, tmp_path, monkeypatch):
    dev["set_up"]("")
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    dev["set_up"]("[dev]")
    assert dev["made"] == [tmp_path] and (tmp_path / "installed.txt").read_text().endswith("[dev]")


def test_the_dev_script_builds_again_only_when_the_engine_changes(dev, tmp_path):
    dev["set_up"]("[dev]")
    dev["commands"].clear()
    dev["set_up"]("")
    assert not dev["commands"]
    (tmp_path / "race.cpp").write_text("// changed")
    dev["set_up"]("")
    assert dev["commands"][-1][0][-2:] == ["-e", "."]


def test_the_dev_script_takes_ziglang_where_there_is_no_compiler(dev, tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    dev["VISUAL_STUDIO"] = tmp_path / "absent"
    dev["set_up"]("")
    (*_, (installing, _), (_, variables)), said = dev["commands"], capsys.readouterr().out
    assert installing[-1] == "ziglang" and variables["CXX"] == f"{tmp_path / 'zig'} c++" and "minutes" in said


def test_the_oldest_pandas_allowed_runs_on_numpy_2():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (pandas,) = (x for x in map(Requirement, dependencies) if x.name == "pandas")
    assert "2.2.1" not in pandas.specifier
