import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from pathlib import Path, PureWindowsPath

import pytest
from packaging.requirements import Requirement

from tests.helpers import EXAMPLE1, ROOT

needs_gcc = pytest.mark.skipif(os.name == "nt" or not shutil.which("g++"), reason="it wraps GCC in a script")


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
    code, command = ("".join(re.findall(rf"```{x}\n(.*?)```", readme, re.S)) for x in ("python", "bash"))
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
    names["SCRIPTS"] = Path(sysconfig.get_path("scripts"))
    monkeypatch.setattr("venv.create", lambda path, **_: names["made"].append(path))
    return names


def test_the_dev_script_leaves_the_running_environment_in_place(dev, tmp_path, monkeypatch):
    dev["compiler"] = dict
    dev["set_up"]("")
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    dev["set_up"]("[dev]")
    assert dev["made"] == [tmp_path] and (tmp_path / "installed.txt").read_text().endswith("[dev]")


def test_the_dev_script_builds_again_only_when_the_engine_changes(dev, tmp_path):
    dev["compiler"] = dict
    dev["set_up"]("[dev]")
    dev["commands"].clear()
    dev["set_up"]("")
    assert not dev["commands"]
    (tmp_path / "race.cpp").write_text("// changed")
    dev["set_up"]("")
    assert dev["commands"][-1][0][-2:] == ["-e", "."]


def program(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


@pytest.mark.skipif(os.name == "nt", reason="the stub is a shell script")
def test_the_dev_script_takes_ziglang_where_the_compiler_is_a_stub(dev, tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv("PATH", str(program(tmp_path / "bin" / "c++", "exit 1").parent))
    dev["set_up"]("")
    (*_, (installing, _), (_, variables)), said = dev["commands"], capsys.readouterr().out
    assert installing[-1] == "ziglang" and "minutes" in said
    assert shlex.split(variables["CXX"]) == [(tmp_path / "zig").as_posix(), "c++"]


@needs_gcc
def test_the_dev_script_passes_over_a_stub_and_gives_a_lone_compiler_a_generator(dev, tmp_path, monkeypatch):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv("PATH", str(program(tmp_path / "bin" / "c++", "exit 1").parent), prepend=os.pathsep)
    variables = dev["compiler"]()
    assert shlex.split(variables["CXX"]) == [shutil.which("g++")] and variables["CMAKE_GENERATOR"] == "Ninja"


@needs_gcc
def test_cmake_takes_zig_from_any_folder(dev, tmp_path):
    zig = program(tmp_path / "José O'Neill" / "zig", '[ "$1" = c++ ] && shift && exec g++ "$@"')
    assert dev["compiles"](dev["with_ninja"](zig, "c++")) and not dev["compiles"](dev["with_ninja"](zig))
    on_windows = dev["with_ninja"](PureWindowsPath(r"C:\Users\Ann Lee\zig.exe"), "c++")
    assert shlex.split(on_windows["CXX"]) == ["C:/Users/Ann Lee/zig.exe", "c++"]


def test_the_oldest_pandas_allowed_runs_on_numpy_2():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (pandas,) = (x for x in map(Requirement, dependencies) if x.name == "pandas")
    assert "2.2.1" not in pandas.specifier


def test_a_solve_loads_no_library_that_it_does_not_need():
    script = (
        "import sys, cvxsec as cs; cs.Problem(cs.rayleigh(4, [1, 1], 1)[0], power=1).solve(); "
        "print(*sys.modules); assert set(cs.__all__) <= set(dir(cs)); from cvxsec import *"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pandas", "matplotlib", "h5py", "scipy.interpolate", "scipy.io"} & set(loaded)
