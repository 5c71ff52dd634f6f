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
from scripts import gallery
from scripts.run_notebooks import FOLDER, execute
from tests.helpers import ROOT

PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "solvers" / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
]
NUMBER = r"-?\d+\.?\d*(?:e[-+]\d+)?"
BLOCK = re.compile(r"(?<!-->\n)^```(python|bash)\n(.*?)^```", re.M | re.S)
LONG_NOTEBOOKS = {"2", "3", "4", "5", "6", "7", "8", "9", "10"}


@pytest.mark.parametrize(
    "page", [x for x in PAGES if BLOCK.search(x.read_text()) and x != gallery.PAGE], ids=lambda x: x.name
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


def test_the_example_for_pytorch(capsys):
    pytest.importorskip("torch")
    text = (ROOT / "docs" / "channels.md").read_text().partition("## Gradients")[2]
    exec("import numpy as np, cvxsec as cs\n" + "".join(re.findall(r"```python\n(.*?)```", text, re.S)), {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print\(.*\)  # (.*)$", text, re.M)


@pytest.mark.filterwarnings("ignore:Of the sweep's .* a negative rate")
@pytest.mark.parametrize("name", gallery.programs())
def test_each_figure_of_the_gallery_on_two_draws(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, names = gallery.programs()[name], {}
    assert len(code.splitlines()) < 25 and set(re.findall(r"draws ?= ?(\d+)", code)) <= {"200"}
    exec(re.sub(r"(draws ?= ?)200", r"\g<1>2", code).replace("n_jobs=-1", "n_jobs=1"), names)
    statuses = names["table"]["status"] if "table" in names else [x.status for x in names["solutions"]]
    assert set(statuses) <= {"optimal", "converged", "evaluated"} and (tmp_path / f"{name}.png").exists()
    plt.close("all")


def test_each_recipe_takes_at_most_15_lines():
    text = (ROOT / "docs" / "cookbook.md").read_text()
    lengths = [len(code.splitlines()) for _, code in BLOCK.findall(text)]
    assert len(lengths) == text.count("\n### ") + 1 and max(lengths) <= 15


def test_the_interface_lists_every_public_name():
    listed = re.findall(r"^::: cvxsec\.(\w+)", text := (ROOT / "docs" / "interface.md").read_text(), re.M)
    assert re.findall(r"^\| `(\w+)` \| \w", text, re.M) == re.findall(r"^::: .*\.(\w+)", text, re.M)
    assert set(listed) == {*cvxsec.__all__, "plot", "paper", "torch"} - {"__version__"}


def test_links_lead_somewhere():
    links = [
        page.parent / link for page in PAGES for link in re.findall(r"\]\(([^)#]+)[)#]", page.read_text())
    ]
    assert links and [link for link in links if not link.exists()] == []


def test_docstrings():
    modules = [
        importlib.import_module(found.name)
        for found in pkgutil.walk_packages(cvxsec.__path__, "cvxsec.")
        if found.name != "cvxsec.torch"
    ]
    # Each run looks at the date of every source file, which is slow on Windows.
    found = [x for module in modules for x in doctest.DocTestFinder().find(module) if x.examples]
    results = list(map(doctest.DocTestRunner().run, found))
    assert sum(result.attempted for result in results) > 5 and not any(result.failed for result in results)


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(x, marks=[pytest.mark.long] * (x.name.split("_")[0] in LONG_NOTEBOOKS))
        for x in sorted(FOLDER.glob("*.ipynb"))
    ],
    ids=lambda path: path.stem,
)
@pytest.mark.filterwarnings("ignore:Proactor event loop")
def test_notebooks_give_their_stored_outputs(path, tmp_path, monkeypatch):
    """A cell tagged "varies" shows times, counts of steps or free phases, so its numbers are not compared."""
    monkeypatch.delenv("MPLBACKEND")
    fresh, stored = execute(path, tmp_path), nbformat.read(path, as_version=4)
    for new, old in zip(fresh.cells, stored.cells, strict=True):
        (new_kinds, new_text), (old_kinds, old_text) = shown(new), shown(old)
        assert new_kinds == old_kinds, old.source
        assert re.sub(rf"{NUMBER}|[ +]", "", new_text) == re.sub(rf"{NUMBER}|[ +]", "", old_text), old.source
        if "varies" not in old.metadata.get("tags", []):
            numbers = [[float(x) for x in re.findall(NUMBER, text)] for text in (new_text, old_text)]
            # The last printed digit may flip, and a gap is rounding.
            assert numbers[0] == pytest.approx(numbers[1], rel=1e-3, abs=2e-6), old.source


def shown(cell):
    """The kinds of a cell's outputs, and their text without what differs from run to run."""
    outputs = cell.get("outputs", [])
    text = "".join(x.get("text", "") + x.get("data", {}).get("text/plain", "") for x in outputs)
    kinds = {(x.output_type, *sorted(x.get("data", ()))) for x in outputs}
    return kinds, " ".join(re.sub(r"\d+ steps|\\", "", text).split())
