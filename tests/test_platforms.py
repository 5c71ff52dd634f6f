"""What differs on Windows and macOS, as far as it can be imitated here."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io

import cvxsec as cs
from cvxsec.cli import main


def test_matrix_market_in_a_folder_that_scipy_cannot_open(tmp_path, monkeypatch):
    def as_on_windows(original):
        def reading(source, **options):
            if isinstance(source, str | os.PathLike) and not str(source).isascii():
                raise ValueError("Not a Matrix Market file. Missing banner.")
            return original(source, **options)

        return reading

    scipy.io.mmwrite(tmp_path / "H.mtx", H := np.array([[1, 2j], [3, 4]]))
    (tmp_path / "José").mkdir()
    for name in "mminfo", "mmread":
        monkeypatch.setattr(scipy.io, name, as_on_windows(getattr(scipy.io, name)))
    np.testing.assert_array_equal(cs.load_matrix((tmp_path / "H.mtx").rename(tmp_path / "José" / "H.mtx")), H)


def test_a_sweep_is_kept_while_excel_holds_its_output(tmp_path, monkeypatch, capsys):
    def replace(source, target, original=os.replace):
        if target.name == "rates.csv":
            raise PermissionError(13, "Access is denied")
        original(source, target)

    for name in "rates.csv", "rates (2).csv":
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "replace", replace)
    flags = ["--power", "1,10", "--output", str(tmp_path / "rates.csv"), "--plot", str(tmp_path / "a.png")]
    assert main(["sweep", "example1", *flags]) == 2
    said = capsys.readouterr()
    assert (
        "rates (3).csv" in said.err and "Mean weighted sum rate" in said.out and (tmp_path / "a.png").exists()
    )
    assert pd.read_csv(tmp_path / "rates (3).csv")["power"].tolist() == [1, 10]
    assert [(tmp_path / name).read_text() for name in ("rates.csv", "rates (2).csv")] == ["old"] * 2


def test_a_chinese_path_goes_into_a_pipe_of_another_code_page(tmp_path):
    command = [sys.executable, "-m", "cvxsec", "region", "example1", "--power", "1", "--points", "3"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    said = subprocess.check_output([*command, "--output", tmp_path / "速率.csv"], env=environment)
    assert "速率.csv" in said.decode()


def test_a_tensor_is_never_moved_and_widened_in_one_call(monkeypatch):
    """On Apple's GPUs that raises, or gives zeros."""
    torch = pytest.importorskip("torch")

    def to(tensor, *given, original=torch.Tensor.to):
        assert not (any(isinstance(x, str | torch.device) for x in given) and len(given) > 1)
        return original(tensor, *given)

    monkeypatch.setattr(torch.Tensor, "to", to)
    value = cs.torch.optimal_value(cs.Problem(cs.Channel([[1.0]]), power=1), [torch.tensor([[2.0]])])
    assert value.item() == pytest.approx(np.log(5))
