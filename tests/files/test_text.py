import numpy as np
import pytest

import cvxsec as cs

REAL, COMPLEX = [[1.5, -2], [3e-7, 4]], [[1 + 2j, -3.1e-7j], [0.5 - 1j, 4]]


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "H.CSV").write_bytes(text.encode(encoding))
    return cs.load_matrix(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5,-2\n3e-07,4", REAL),
        ("1,5;-2\r\n3,0E-07;4\r\n", REAL),
        ("1.5;-2;\r3e-7;4;\r", REAL),
        ("1,5\t-2\n3e-7\t4\n", REAL),
        ("   1.5000000e+00  -2.0000000e+00\n\n   3.0000000e-07   4.0000000e+00\n", REAL),
        ("1,5 -2,0\n0,0000003 4,0\n", REAL),
        ("Kanal f\u00fcr Empf\u00e4nger 1,,\n,,\n# comment\ntx0,tx1,\n1.5,-2,\n3e-7,4, % note\n", REAL),
        ("Channel matrix, 2 x 2\nAntenna 1 Antenna 2\n1.5 -2\n3D-7 4\n", REAL),
        ('sep=;\n"a";"b"\n"1,5";"-2"\n"3e-7";"4"\n', REAL),
        (",0,1\n0,1.5,-2.0\n1,3e-07,4.0\n", REAL),
        (",tx0,tx1\nrx0,1.5,-2\nrx1,3e-7,4\n", REAL),
        ("[[ 1.5e+00 -2.0e+00]\n [ 3.0e-07  4.0e+00]]", REAL),
        ("H =\n\n    1.5   -2\n    3e-7   4\n", REAL),
        ("Receiver 1\n1.5 -2\n3e-7 4\n", REAL),
        ("Seed: 7\n1.5 -2\n3e-7 4\n", REAL),
        ("######,\n#NOTE 2 x 2\n### 1\n1.5,-2 ### note\n#1,2\n3e-7,4#note\n#END\n", REAL),
        ("1+2i,-3.1e-07i\n0.5-1i,4\n", COMPLEX),
        ("1 + 2j, -3.1e-07j\n0.5 - j, 4\n", COMPLEX),
        ("1 + 2i   -3.1e-07i\n0.5 - 1i   4 + 0i\n", COMPLEX),
        (" (1+2j) (0+-3.1e-07j)\n (0.5-1j) (4+0j)\n", COMPLEX),
        ("1+2i;-3,1e-07i\n0,5-1i;4\n", COMPLEX),
        ("1 + 2i\t-3.1e-07i\n0.5 - 1i\t4\n", COMPLEX),
        ("1,2,3", [[1, 2, 3]]),
        ("gain\n1\n2\n", [[1], [2]]),
        ("0,1\n0.5,2\n", [[0, 1], [0.5, 2]]),
    ],
)
def test_the_same_matrix_however_it_was_saved(tmp_path, text, expected, encoding):
    np.testing.assert_array_equal(read(tmp_path, text, encoding), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5\n", "ragged: line 2"),
        ("1,2,3\n4\n", "ragged: line 2"),
        ("1,,3\n4,5,6\n", "line 1, column 2 is empty"),
        ("1\t2\t3\n4\t\t6\n", "line 2, column 2 is empty"),
        ("1,2\n,4\n", "line 2, column 1 is empty"),
        ("a,b,c\n1,2,\n3,4,\n", "line 2, column 3 is empty"),
        ("1,(2)\n3,4\n", "line 1, column 2"),
        ("1,2x\n3,4\n", "line 1, column 2 has '2x'"),
        ("O.5,2\n3,4\n", "line 1, column 1"),
        ("N/A,N/A\n3,4\n", "line 1, column 1"),
        ("1,2\n3,4\ntotal,6\n", "line 3"),
        ("1,2\n3,4e", "line 2, column 2"),
        ("1.234,5;2\n3;4\n", "decimal"),
        ("1,5;\n2,5;\n", "decimal commas"),
        ("0,1\n1.5,-2.0\n", "header or data"),
        ("re,im\n1,2\n", "real and imaginary"),
        ("1 -2j\n3 +4j\n", "one number or two"),
        ("[1,2;3,4]", "own line"),
        ("1.0e-06 *\n1 2\n3 4\n", "line 1"),
        ("lost 2\n3 4\n", "line 1, column 1 .* start it with #"),
        ("1,2\n####,####\n3,4\n", "line 2, column 1"),
        ("just words\n", "no row of numbers"),
        ("# nothing\n", "no numbers"),
        ("", "empty"),
    ],
)
def test_unclear_text_is_refused_by_place(tmp_path, text, message):
    with pytest.raises(cs.InvalidInputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("failed", ["#DIV/0!", "#N/A", "#VALUE!", "#NAME?", "#WERT!", "#NV", "#####"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("column", range(2))
def test_a_failed_spreadsheet_cell_is_no_comment(tmp_path, failed, separator, row, column):
    cells = [["1", "2"], ["3", "4"], ["5", "6"]]
    cells[row][column] = failed
    with pytest.raises(cs.InvalidInputError, match=f"line {row + 1}, column {column + 1} has '#"):
        read(tmp_path, "\n".join(map(separator.join, cells)))
