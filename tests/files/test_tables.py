"""Tables as other programs write them: each is read right, or refused with the cause."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cvxsec as cs
from tests.helpers import gaussian

RNG = np.random.default_rng(0)
H = RNG.normal(size=(3, 4)).round(4)


def read(tmp_path, text, name="H.csv"):
    (path := tmp_path / name).write_text(text)
    return cs.load_matrix(path)


@pytest.mark.parametrize("separator", [",", "\t", " ", ";"])
@pytest.mark.parametrize("comment", ["", "# "])
@pytest.mark.parametrize(
    "header",
    [
        "rx tx real imag",
        "H_r H_i",
        "Hr Hi",
        "h1_re h1_im h2_re h2_im",
        "r1 i1 r2 i2",
        "I Q",
        "mag phase",
        "amplitude_dB phase_deg",
        "RealPart ImagPart",
        "row col value",
        "user antenna gain",
        "freq_hz delay h",
        "subcarrier0 subcarrier1",
        "rx0_tx0 rx0_tx1 rx1_tx0 rx1_tx1",
    ],
)
def test_a_header_that_names_other_things_than_antennas(tmp_path, header, separator, comment):
    rows = [header.split(), *H[:, : len(header.split())].astype(str)]
    with pytest.raises(cs.InvalidInputError, match=r"header in line 1.*tx0, tx1"):
        read(tmp_path, comment + "\n".join(map(separator.join, rows)))


@pytest.mark.parametrize(
    "header",
    [
        "tx0,tx1",
        "left,right",
        "a,b",
        "Antenna 1,Antenna 2",
        "h_11,h_12",
        "r1,r2",
        "rx0_tx0,rx0_tx1",
        "# real matrix",
    ],
)
def test_a_header_that_may_name_antennas(tmp_path, header):
    np.testing.assert_array_equal(read(tmp_path, f"{header}\n1.5,2\n3,4\n"), [[1.5, 2], [3, 4]])


def test_columns_of_users_need_the_axes(tmp_path):
    pd.DataFrame(H, columns=[f"user{k}" for k in range(4)]).to_csv(path := tmp_path / "H.csv", index=False)
    with pytest.raises(cs.InvalidInputError, match="axes='tx,user'"):
        cs.load_channel(path, eavesdropper=False)
    np.testing.assert_array_equal(cs.load_channel(path, axes="tx,user", eavesdropper=3).eavesdropper, H.T[3:])


@pytest.mark.parametrize("rows", [1, 2, 3])
@pytest.mark.parametrize("columns", [None, ["tx0", "tx1", "tx2", "tx3"]])
def test_pandas_row_numbers(tmp_path, rows, columns):
    frame = pd.DataFrame(H[:rows], columns=columns)
    for text in frame.to_csv(), frame.to_csv(index_label=False), frame.to_csv(index_label="index", sep="\t"):
        if columns or not text.startswith("index"):
            np.testing.assert_array_equal(read(tmp_path, text), H[:rows])
    for text in frame.to_csv(header=False), frame.set_axis(list("abcd"), axis=1).to_csv(index_label=False):
        with pytest.raises(cs.InvalidInputError, match=r"row numbers.*index=False"):
            read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        '"V1" "V2"\n"1" 0.5 2\n"2" 3 -4\n',
        '"1" 0.5 2\n"2" 3 -4\n',
        "V1 V2\n1 0.5 2\n2 3 -4\n",
        '"a" "b"\n"1" 0.5 2\n"2" 3 -4\n',
    ],
)
def test_r_row_names(tmp_path, text):
    np.testing.assert_array_equal(read(tmp_path, text), [[0.5, 2], [3, -4]])


def test_a_header_vouches_for_a_first_column_that_counts(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, "tx0,tx1\n0,0.5\n1,2.5\n"), [[0, 0.5], [1, 2.5]])


@pytest.mark.parametrize(
    "matrix",
    [RNG.normal(size=(2, 12)), gaussian(RNG, 2, 12), gaussian(RNG, 3, 7).round(2), gaussian(RNG, 1, 9)[0]],
)
def test_arrays_that_numpy_wrapped(tmp_path, matrix):
    for text in str(matrix), np.array2string(matrix, separator=", "):
        assert "\n" in text
        np.testing.assert_allclose(read(tmp_path, text), np.atleast_2d(matrix), atol=1e-8, strict=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0,0.5,0.1\n0,1,0.2,0.3\n1,0,0.4,0.9\n1,1,0.7,0.8\n", "long table"),
        ("3,0.5,0.1\n7,0.2,0.3\n8,0.4,0.9\n", "row numbers"),
        ("a\tb\tc\n1\t2\t\n3\t4\t\n", "column 3 is empty"),
        ("Antenna 1\tAntenna 2\tAntenna 3\n1\t2\t\n3\t4\t\n", "column 3 is empty"),
        ("! two ports\n# GHz S MA R 50\n1 .1 0 .9 5 .9 5 .1 0\n", "Touchstone"),
        ("# H\n1 2\n3 4\n# G\n5 6\n", "two matrices"),
        (str(np.ones((2, 2, 2))), "more than one matrix"),
        (f"{H}\n{H}", "more than one matrix"),
        (str(H)[:-20], "truncated"),
        (str(np.linspace(0.1, 1, 12) ** 0.5), "one wrapped row or several"),
    ],
)
def test_text_that_is_not_one_matrix(tmp_path, text, message):
    with pytest.raises(cs.InvalidInputError, match=message):
        read(tmp_path, text)


def test_touchstone_by_its_name(tmp_path):
    with pytest.raises(cs.InvalidInputError, match="scikit-rf"):
        read(tmp_path, "1 .1 0 .9 5 .9 5 .1 0\n", "link.s2p")


def test_matlab_rows_in_one_pair_of_brackets(tmp_path):
    for text in "[1 2\n3 4]", "[1, 2;\n3, 4];", "[\n1 2\n3 4\n]", "[1 2]\n[3 4]":
        np.testing.assert_array_equal(read(tmp_path, text), [[1, 2], [3, 4]])


def test_workbooks(tmp_path):
    G = gaussian(RNG, 1, 4)
    with pd.ExcelWriter(path := tmp_path / "channel.xlsx") as writer:
        pd.DataFrame(H).to_excel(writer, sheet_name="H1")
        pd.DataFrame(H[:2]).to_excel(
            writer, sheet_name="H2", header=False, index=False, startrow=2, startcol=1
        )
        pd.DataFrame(G).astype(str).to_excel(writer, sheet_name="G", header=False, index=False)
        pd.DataFrame(["made on Monday"]).to_excel(writer, sheet_name="notes", header=False, index=False)
    channel = cs.load_channel(path)
    np.testing.assert_equal([*channel.receivers, channel.eavesdropper], [H, H[:2], G])
    pd.DataFrame(H).to_excel(path, header=False, index=False)
    np.testing.assert_array_equal(cs.load_channel(path, eavesdropper=False).receivers[0], H)
    pd.DataFrame(H).to_excel(path, index=False)
    with pytest.raises(cs.InvalidInputError, match="header or data"):
        cs.load_matrix(path)


@pytest.mark.parametrize("cell", ["=A1*2", "#DIV/0!", None, True])
def test_a_workbook_cell_without_a_number(tmp_path, cell):
    book = openpyxl.Workbook()
    for row in [1.5, 2.5, cell], [3.5, 4.5, 1.5 if cell is None else cell]:
        book.active.append(row)
    book.save(stream := io.BytesIO())
    (path := tmp_path / "H.xlsx").write_bytes(stream.getvalue())
    with pytest.raises(cs.InvalidInputError, match=r"sheet 'Sheet'.*line [12]"):
        cs.load_matrix(path)


def test_numbered_columns_are_put_in_order(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, "tx10,tx8,tx9\n3.5,1.5,2.5\n"), [[1.5, 2.5, 3.5]])


def test_a_sheet_of_notes_beside_one_matrix(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "H.xlsx") as writer:
        pd.DataFrame(["made on Monday"]).to_excel(writer, sheet_name="notes", header=False, index=False)
        pd.DataFrame(H).to_excel(writer, sheet_name="data")
    np.testing.assert_array_equal(cs.load_matrix(path), H)
