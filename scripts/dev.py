"""Sets up .venv when needed, then runs one task. It needs nothing but Python 3.11 or newer.

demo        solve the paper's third example, with and without per-antenna limits
test        run the tests; further arguments go to pytest
lint        run ruff, mypy, the check of the import direction, and clang-format
tidy        run clang-tidy on the engine
sanitize    run the engine's tests under the address and undefined-behaviour sanitizers (Linux, GCC)
lowest      run the tests of the files and of CVXPY on the lowest versions that pyproject.toml allows
docs        build the manual into site/, strictly
gallery     remake the figures of docs/gallery.md, or those that are named
notebooks   run the notebooks and store their outputs
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from collections.abc import Callable
from pathlib import Path, PurePath

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
SCRIPTS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
DEMO = ["cvxsec", "solve", "example3", "--weights", "0.15,0.2,0.65"]
PIP = ["python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
TEST = ["pytest", "-q", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal", "-m", "not long"]
ENGINE = sorted(x for x in (ROOT / "engine").rglob("*") if x.suffix in (".h", ".cpp"))
EXTRAS = {"demo": "", "lint": "[dev,lint]", "tidy": "[dev,lint]"}
PROBE = """
cmake_minimum_required(VERSION 3.20)
project(probe CXX)
set(CMAKE_CXX_STANDARD 17)
include(CheckIncludeFileCXX)
check_include_file_cxx(variant works)
if(NOT works)
  message(FATAL_ERROR "It has no C++17 library.")
endif()
"""


def environment(**variables: str) -> dict[str, str]:
    return os.environ | {"PATH": f"{SCRIPTS}{os.pathsep}{os.environ.get('PATH', '')}"} | variables


def run(command: list[str], **variables: str) -> None:
    print("$", *command, flush=True)
    if status := subprocess.call(
        [SCRIPTS / command[0], *command[1:]], cwd=ROOT, env=environment(**variables)
    ):
        sys.exit(status)


def output(*command: str | Path) -> str:
    return subprocess.check_output(command, encoding="utf-8").strip()


def compiles(variables: dict[str, str]) -> bool:
    """Whether CMake can build C++17 with these. To find a c++ is not enough: macOS has a stub."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        Path(folder, "CMakeLists.txt").write_text(PROBE)
        command = [SCRIPTS / "cmake", "-S", folder, "-B", Path(folder, "build")]
        return not subprocess.run(command, env=environment(**variables), capture_output=True).returncode


def with_ninja(program: PurePath, *arguments: str) -> dict[str, str]:
    """CMake splits CXX as a Unix shell would, on Windows too. Visual Studio's generator ignores it."""
    return {"CXX": " ".join([f'"{program.as_posix()}"', *arguments]), "CMAKE_GENERATOR": "Ninja"}


def compiler() -> dict[str, str]:
    """The variables that name a C++ compiler which works."""
    # On Windows, CMake finds Visual Studio wherever it is.
    if os.name == "nt" and compiles({}):
        return {}
    if "CXX" in os.environ:
        return {"CMAKE_GENERATOR": os.environ.get("CMAKE_GENERATOR", "Ninja")}
    for found in filter(None, map(shutil.which, ["c++", "g++", "clang++", "cl"])):
        if compiles(variables := with_ninja(Path(found))):
            return variables
    print("No C++ compiler works here, so the engine is built with ziglang. That takes minutes.", flush=True)
    run([*PIP, "ziglang"])
    folder = output(SCRIPTS / "python", "-X", "utf8", "-c", "import ziglang; print(ziglang.__path__[0])")
    return with_ninja(Path(folder, "zig.exe" if os.name == "nt" else "zig"), "c++")


def set_up(extra: str) -> None:
    """Install again only when the C++ or the build has changed, or the checkout has moved."""
    inputs = [ROOT / "pyproject.toml", ROOT / "CMakeLists.txt", *ENGINE]
    state = hashlib.sha256(b"".join(bytes(x) + x.read_bytes() for x in inputs)).hexdigest()
    stamp = ENVIRONMENT / "installed.txt"
    # Each extra holds those before it.
    extras = ["", "[dev]", "[dev,lint]"]
    if stamp.exists() and stamp.read_text() in [state + x for x in extras[extras.index(extra) :]]:
        return
    # Making it anew would overwrite the interpreter, which may be the one that runs this.
    if Path(sys.prefix).resolve() != ENVIRONMENT.resolve():
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    # With the build's tools and folder kept, a change compiles only what it touches.
    tools = tomllib.loads(inputs[0].read_text(encoding="utf-8"))["build-system"]["requires"]
    run([*PIP, *tools, "cmake", "ninja"])
    variables = compiler()
    print("Compiling the engine.", flush=True)
    settings = [f"-Cbuild-dir={ENVIRONMENT / 'build'}", "-Ccmake.define.CVXSEC_THIS_CPU=ON"]
    run([*PIP, "--no-build-isolation", *settings, "-e", f".{extra}"], **variables)
    stamp.write_text(state + extra)


def configure(name: str, *options: str) -> Path:
    """A build folder of its own, with one engine."""
    folder, python = ENVIRONMENT / name, f"-DPython_EXECUTABLE={SCRIPTS / 'python'}"
    run(["cmake", "-GNinja", f"-B{folder}", "--log-level=WARNING", python, "-DCVXSEC_AVX2=OFF", *options])
    return folder


def demo(more: list[str]) -> None:
    run([*DEMO, *more])
    run([*DEMO, "--per-antenna", "0.3,0.7", *more])


def lint(more: list[str]) -> None:
    for command in (["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"], ["lint-imports"]):
        run(command + more)
    run(["clang-format", "--dry-run", "--Werror", *(str(x.relative_to(ROOT)) for x in ENGINE)])


def tidy(more: list[str]) -> None:
    run(
        [
            "run-clang-tidy.py",
            "-quiet",
            "-p",
            str(configure("tidy", "-DCMAKE_BUILD_TYPE=Release")),
            *more,
            "unity_",
        ]
    )


def sanitize(more: list[str]) -> None:
    folder = configure("sanitized", "-DCVXSEC_SANITIZE=ON")
    run(["cmake", "--build", str(folder)])
    # Python itself is not instrumented, so the runtimes must be loaded first; and it leaks by design.
    runtimes = [output("c++", f"-print-file-name={name}.so") for name in ("libasan", "libstdc++")]
    run(
        [
            "pytest",
            "-q",
            "tests/engine",
            "--capture=sys",
            f"--engine={next(folder.glob('_engine.*so'))}",
            *more,
        ],
        LD_PRELOAD=" ".join(runtimes),
        ASAN_OPTIONS="detect_leaks=0",
    )


def lowest(more: list[str]) -> None:
    """The versions go into a folder that is searched first, so the engine is not built again."""
    folder = ENVIRONMENT / "lowest"
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    shutil.rmtree(folder, ignore_errors=True)
    run([*PIP, "--no-warn-conflicts", f"--target={folder}", *(x.replace(">=", "==") for x in declared)])
    run([*TEST, "tests/files", "tests/convex", *more], PYTHONPATH=str(folder))


def plain(*command: str) -> Callable[[list[str]], None]:
    return lambda more: run([*command, *more])


TASKS = {
    "demo": demo,
    "test": plain(*TEST),
    "lowest": lowest,
    "lint": lint,
    "tidy": tidy,
    "sanitize": sanitize,
    "docs": plain("mkdocs", "build", "--strict"),
    "gallery": plain("python", "scripts/gallery.py"),
    "notebooks": plain("python", "scripts/run_notebooks.py"),
}


def main() -> None:
    task, *more = sys.argv[1:] or [""]
    if task not in TASKS:
        sys.exit(__doc__)
    # A pipe on Windows has the local code page, which may lack a letter of this folder's name.
    sys.stdout.reconfigure(errors="backslashreplace")
    set_up(EXTRAS.get(task, "[dev]"))
    TASKS[task](more)


if __name__ == "__main__":
    main()
