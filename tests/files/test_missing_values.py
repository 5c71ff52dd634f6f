"""Nothing that a file holds, or lacks, changes a channel in silence."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

import cvxsec as cs
from cvxsec.cli import main

H = np.array([[0.52, -1.25, 0.31], [1.75, 0.44, -0.93], [0.2, 0.6, 1.5]])
SUFFIXES = [".csv", ".tsv", ".xlsx"]


def written(tmp_path, array, suffix, **options):
    frame, path = pd.DataFrame(array), tmp_path / f"H{suffix}"
    if suffix == ".xlsx":
        frame.to_excel(path, index=False, **options)
    else:
        frame.to_csv(path, index=False, sep="," if suffix == ".csv" else "\t", **options)
    return path


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_header_of_one_column_is_never_data_in_silence(tmp_path, suffix):
    for column in H[0], H[0] + 1j:
        with pytest.raises(cs.InvalidInputError, match="header or data"):
            cs.load_matrix(written(tmp_path, column, suffix))
    with pytest.warns(cs.CvxsecWarning, match="the 0 in line 1 is read as data"):
        cs.load_matrix(written(tmp_path, [1.5, 2, 3] if suffix == ".xlsx" else [1, 2, 3], suffix))
    assert cs.load_matrix(written(tmp_path, H[0], suffix, header=False)).ravel().tolist() == H[0].tolist()


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("axis", "place", "text"),
    [(0, 1, "line 2"), (0, 0, "line 1"), (0, 3, "line 4"), (1, 0, "first column"), (1, 3, "last column")],
)
def test_missing_values_are_named(tmp_path, suffix, axis, place, text):
    path = written(tmp_path, np.insert(H, place, np.nan, axis), suffix, header=False)
    with pytest.warns(cs.CvxsecWarning, match=text):
        np.testing.assert_array_equal(cs.load_matrix(path), H)


def test_a_missing_value_in_one_column_is_named(tmp_path):
    with pytest.warns(cs.CvxsecWarning, match="line 2"):
        assert cs.load_matrix(written(tmp_path, [0.5, np.nan, 1.5], ".csv", header=False)).shape == (2, 1)


@pytest.mark.parametrize("matrix", [H[:2] + 1j, H + H.T, sp.coo_array(np.triu(H) * 1j)])
@pytest.mark.parametrize("name", ["H.mtx", "H.txt"])
def test_matrix_market(tmp_path, matrix, name):
    scipy.io.mmwrite(tmp_path / "H.mtx", matrix)
    path = (tmp_path / "H.mtx").rename(tmp_path / name)
    np.testing.assert_array_equal(cs.load_matrix(path), sp.coo_array(matrix).toarray())
    path.write_text("".join(path.read_text().splitlines(True)[:-1]))
    with pytest.raises(cs.InvalidInputError, match="damaged or truncated"):
        cs.load_matrix(path)


@pytest.mark.parametrize("version", ["4", "5", "npz"])
def test_a_file_without_its_suffix(tmp_path, version):
    with (path := tmp_path / "channel").open("wb") as file:
        np.savez(file, H=H) if version == "npz" else scipy.io.savemat(file, {"H": H}, format=version)
    np.testing.assert_array_equal(cs.load_matrix(path), H)


def test_a_noise_that_does_not_fit_is_never_taken_for_1(tmp_path):
    scipy.io.savemat(path := tmp_path / "n.mat", {"H1": H, "H2": H, "G": H, "noise": [1e-12] * 3})
    assert cs.load_channel(path).noise == cs.load_channel(path).eavesdropper_noise == 1e-12
    for noise in [1e-12, 2e-12, 3e-12], "-90 dBm", [-90.0, -80.0], {"power": 1e-12}:
        scipy.io.savemat(path, {"H1": H, "H2": H, "G": H, "noise": noise})
        with pytest.raises(cs.InvalidInputError, match="noise"):
            cs.load_channel(path)
        assert cs.load_channel(path, noise=3).noise == 3


def test_an_octave_range_as_the_noise(tmp_path):
    row = "# name: H{}\n# type: matrix\n# rows: 1\n# columns: 2\n 1 2\n\n\n"
    noise = "# name: noise\n# type: double_range\n# base, limit, increment\n2 3 1\n\n\n"
    (path := tmp_path / "n.mat").write_text(row.format(1) + row.format(2) + noise)
    with pytest.raises(cs.InvalidInputError, match=r"full\(double\(noise"):
        cs.load_channel(path, eavesdropper=False)


@pytest.mark.parametrize("on_surface", [False, True])
def test_no_variable_can_go_missing_from_a_saved_channel(tmp_path, on_surface):
    channel = cs.Channel([H], cs.Ball(H[:1], 0.6), noise=0.01, eavesdropper_noise=0.02)
    channel = cs.SurfaceChannel(channel, H, [H], [H[:1]], bits=2) if on_surface else channel
    cs.save(channel, path := tmp_path / "saved.json")
    whole = json.loads(path.read_text())
    for key in set(whole) - {"kind"}:
        path.write_text(json.dumps({name: x for name, x in whole.items() if name != key}))
        with pytest.raises(cs.InvalidInputError):
            print(key, cs.load_channel(path))


def test_the_command_says_what_it_drops_of_a_saved_solution(tmp_path, capsys):
    problem = cs.Problem(cs.Channel([H[0], H[1]], H[2]), power=1, objective=cs.MaxMin())
    cs.save(problem.solve(), path := str(tmp_path / "solution.json"))
    assert main(["solve", path, "--power", "1"]) == 0
    assert "Its problem had objective=MaxMin()" in capsys.readouterr().err
    assert main(["solve", path, "--power", "2", "--objective", "max-min"]) == 0
    assert not capsys.readouterr().err
