"""Runs the examples in the README, the docs, the docstrings and the notebooks."""

import doctest
import importlib
import pkgutil
import re
import shlex

import matplotlib.pyplot as plt
import nbformat
import pytest

import cvxsec
from cvxsec.cli import main
from scripts.run_notebooks import FOLDER, execute
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "solvers" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?<!-->\n)^```(python|bash)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_print_what_their_comments_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "bash":
            assert [main(shlex.split(line)[1:]) for line in code.splitlines()] == [0] * len(code.splitlines())
        else:
            capsys.readouterr()
            exec(code, names)
            assert capsys.readouterr().out.splitlines() == re.findall(r"^print\(.*\)  # (.*)$", code, re.M)
    plt.close("all")


def test_links_lead_somewhere():
    links = [
        page.parent / link for page in PAGES for link in re.findall(r"\]\(([^)#]+)[)#]", page.read_text())
    ]
    assert links and [link for link in links if not link.exists()] == []


def test_docstrings():
    modules = [
        importlib.import_module(found.name) for found in pkgutil.walk_packages(cvxsec.__path__, "cvxsec.")
    ]
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.attempted for result in results) > 5 and not any(result.failed for result in results)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_are_stored_with_their_outputs(path, tmp_path, monkeypatch):
    def kinds(notebook):
        return [{output.output_type for output in cell.get("outputs", [])} for cell in notebook.cells]

    monkeypatch.delenv("MPLBACKEND")
    assert kinds(execute(path, tmp_path)) == kinds(nbformat.read(path, as_version=4))
