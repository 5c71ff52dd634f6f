"""A labelled row that has lost a number is refused, wherever it stands. And a noise may be named."""

import shlex

import numpy as np
import openpyxl
import pytest
import scipy.io

import cvxsec as cs
from cvxsec.cli import main

H = [[0.5, -1.25, 2.5], [1.5, 0.125, -0.75], [0.3, 0.9, 1.1]]
LABELS = {"words": ["first", "second", "third"], "series": ["user 1", "user 2", "user 3"]}
HEADERS = {
    "none": [],
    "named": [["name", "tx0", "tx1", "tx2"]],
    "pandas": [["", "0", "1", "2"]],
    "R": [["V1", "V2", "V3"]],
}


def written(tmp_path, rows, suffix):
    path = tmp_path / f"table{suffix}"
    if suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if x == "" else x for x in row])
        book.save(path)
    else:
        path.write_text(
            "".join({".csv": ",", ".tsv": "\t"}[suffix].join(map(str, row)) + "\n" for row in rows)
        )
    return path


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("labels", LABELS)
def test_no_labelled_row_is_lost(tmp_path, suffix, header, labels):
    whole, above = [[label, *row] for label, row in zip(LABELS[labels], H)], HEADERS[header]
    assert cs.load_matrix(written(tmp_path, [["Measured in the lab"], *above, *whole], suffix)).tolist() == H
    for row in range(3):
        for columns in [1], [3], [1, 2], [2, 3], [1, 2, 3]:
            for cell in "", "#DIV/0!", "#N/A", "NA", "Err:502", *["oops"] * (len(columns) == 1):
                rows = [list(x) for x in whole]
                for column in columns:
                    rows[row][column] = cell
                with pytest.raises(
                    cs.InvalidInputError, match=f"line {len(above) + row + 1}, column {columns[0] + 1}"
                ):
                    print(rows, cs.load_matrix(written(tmp_path, above + rows, suffix)))


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("label", ["Total", "SUM:", "mean"])
def test_a_row_of_totals_is_no_receiver(tmp_path, suffix, header, label):
    rows = [[name, *row] for name, row in zip(LABELS["series"], H)] + [[label, *np.sum(H, axis=0).tolist()]]
    with pytest.raises(cs.InvalidInputError, match=f"is labelled '{label}'"):
        cs.load_matrix(written(tmp_path, HEADERS[header] + rows, suffix))


def test_a_noise_by_its_name(tmp_path, capsys):
    user, spy = {"H": np.array(H), "noise": [1e-12, 2e-12, 3e-12]}, {"G": np.ones((1, 3)), "noise": 4e-12}
    scipy.io.savemat(path := tmp_path / "a.mat", {"user": user, "spy": spy, "noise": 7.0})
    named = {"path": path, "receivers": "user.H", "axes": "user,tx", "noise": "user.noise"}
    channel = cs.load_channel(**named, eavesdropper=1)
    assert channel.noise.tolist() == [1e-12, 3e-12] and channel.eavesdropper_noise == 2e-12
    channel = cs.load_channel(
        **named,
        eavesdropper="spy.G",
        eavesdropper_noise="spy.noise",
        listeners={"w": 2},
        listener_noise="noise",
    )
    assert (channel.noise.tolist(), channel.eavesdropper_noise, channel.listener_noise) == (
        [1e-12, 2e-12],
        4e-12,
        7,
    )
    for name, words in ("user.nois", "no variable 'user.nois'"), ("user.H", "one power, or one for each"):
        with pytest.raises(cs.InvalidInputError, match=words):
            cs.load_channel(**named | {"noise": name}, eavesdropper=False)
    flags = shlex.split(
        "--receivers user.H --axes user,tx --noise user.noise --no-eavesdropper --power 1e-12"
    )
    assert main(["solve", str(path), *flags]) == 0 and "noise 1e-12, 2e-12, 3e-12" in capsys.readouterr().out


@pytest.mark.parametrize("name", [None, "noise"])
def test_each_receivers_file_has_its_own_noise(tmp_path, name):
    for k in range(2):
        np.savez(tmp_path / f"{k}.npz", H=H[k], noise=k + 2.0)
    paths = [tmp_path / "0.npz", tmp_path / "1.npz"]
    assert cs.load_channel(paths, eavesdropper=False, noise=name).noise.tolist() == [2, 3]


def test_a_name_for_each_noise(tmp_path):
    users = np.array([(np.array([x]), k + 2.0) for k, x in enumerate(H)], [("H", object), ("noise", object)])
    scipy.io.savemat(path := tmp_path / "a.mat", {"user": users})
    names = [[f"user.{field}.{k}" for k in (0, 2)] for field in ("H", "noise")]
    assert cs.load_channel(path, names[0], eavesdropper=False, noise=names[1]).noise.tolist() == [2, 4]
    assert cs.load_channel(path, "user.H", eavesdropper=False, noise="user.noise").noise.tolist() == [2, 3, 4]
