"""Sets up .venv when needed, then runs one task. It needs nothing but Python 3.11 or newer.

demo        solve the paper's third example, with and without per-antenna limits
test        run the tests; further arguments go to pytest
lint        run ruff, mypy and the check of the import direction
docs        build the manual into site/, strictly
notebooks   run the notebooks and store their outputs
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
SCRIPTS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
DEMO = ["cvxsec", "solve", "example3", "--weights", "0.15,0.2,0.65"]
TASKS = {
    "demo": [DEMO, [*DEMO, "--per-antenna", "0.3,0.7"]],
    "test": [["pytest", "-q", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal", "-m", "not long"]],
    "lint": [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"], ["lint-imports"]],
    "docs": [["mkdocs", "build", "--strict"]],
    "notebooks": [["python", "scripts/run_notebooks.py"]],
}


def run(command: list[str]) -> None:
    print("$", *command, flush=True)
    path = f"{SCRIPTS}{os.pathsep}{os.environ.get('PATH', '')}"
    if status := subprocess.call(
        [SCRIPTS / command[0], *command[1:]], cwd=ROOT, env=os.environ | {"PATH": path}
    ):
        sys.exit(status)


def set_up(extra: str) -> None:
    """Install again only when pyproject.toml has changed, or the checkout has moved."""
    state = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = ENVIRONMENT / "installed.txt"
    if stamp.exists() and stamp.read_text() in (state + extra, state + "[dev]"):
        return
    # Making it anew would overwrite the interpreter, which may be the one that runs this.
    if Path(sys.prefix).resolve() != ENVIRONMENT.resolve():
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    run(["python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-e", f".{extra}"])
    stamp.write_text(state + extra)


def main() -> None:
    task, *more = sys.argv[1:] or [""]
    if task not in TASKS:
        sys.exit(__doc__)
    set_up("" if task == "demo" else "[dev]")
    for command in TASKS[task]:
        run(command + more)


if __name__ == "__main__":
    main()
