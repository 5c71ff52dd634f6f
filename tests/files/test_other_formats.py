"""Octave's formats, MAT version 4 and plain HDF5. Octave 7.3 wrote the files in octave/."""

import os
import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import cvxsec as cs
from tests.helpers import EXAMPLE3, gaussian

OCTAVE = Path(__file__).parent / "octave"
H1, H2 = np.array([[1 + 2j, 3], [4, -5.5j]]), np.array([[1.5, 2]])
CUBE = np.arange(1.0, 13).reshape((2, 3, 2), order="F")


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "H1": H1, "C.1": H2, "T": CUBE, "TC": 1j * CUBE, "z": [[2 + 3j]], "DC": 2j * np.eye(2), "gl": [[3]],
        "im": [[1, 2], [3, 4]], "sp": [[0, 1j], [2, 0]], "s.b.c": [[7]], "sa.a.1": [[2]], "bm": [[1, 0]],
        "last": [[np.nan, np.inf, np.nan]],
    }.items(),
)  # fmt: skip
def test_octave_text_by_name(name, expected):
    found = cs.load_matrix(OCTAVE / "text.mat", name)
    assert found.shape == np.shape(expected)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("name", ["text.mat", "text.txt", "v4.mat"])
def test_a_channel_from_octave(name, tmp_path):
    (path := tmp_path / name).write_bytes((OCTAVE / name).with_suffix(".mat").read_bytes())
    channel = cs.load_channel(path, eavesdropper=False)
    np.testing.assert_equal([*channel.receivers, channel.noise], [H1, H2, 1e-3])
    with pytest.raises(cs.InvalidInputError, match=r"Say which variable.*H1 \(2 x 2\)"):
        cs.load_matrix(path)


def test_one_octave_variable_needs_no_name(tmp_path):
    text = "# name: bob\r\n# type: matrix\r\n# rows: 2\r\n# columns: 2\r\n 1 2\r\n 3 4.25\r\n"
    (path := tmp_path / "bob.txt").write_bytes(text.encode())
    np.testing.assert_array_equal(cs.load_channel(path, eavesdropper=False).receivers[0], [[1, 2], [3, 4.25]])
    path.write_bytes(text[:-3].encode())
    with pytest.raises(cs.InvalidInputError, match="truncated"):
        cs.load_matrix(path)


def test_octave_hdf5():
    for name, expected in {"H1": H1, "C.1": H2, "s.a": H2, "z": 2 + 3j}.items():
        np.testing.assert_array_equal(cs.load_matrix(OCTAVE / "hdf5.h5", name), expected, strict=True)


@pytest.mark.parametrize("name", ["plain.h5", "plain.hdf5", "plain.mat"])
def test_plain_hdf5_keeps_the_axes_of_h5py(name, tmp_path):
    H = gaussian(np.random.default_rng(0), 3, 2, 4)
    with h5py.File(path := tmp_path / name, "w") as file:
        file["H"], file["link/G"], file["noise"], file["title"] = H, H[0].real, 0.5, "run 3"
        file["parts"] = np.rec.fromarrays([H.imag, H.real], names="im,re")
    channel = cs.load_channel(path, eavesdropper="link/G", axes="user,rx,tx")
    np.testing.assert_equal(
        [channel.receivers, channel.eavesdropper, channel.noise], [tuple(H), H[0].real, 0.5]
    )
    np.testing.assert_array_equal(cs.load_matrix(path, "parts"), H)


@pytest.mark.parametrize(("lost", "is_whole"), [(0, True), (12, False)])
def test_a_zlib_stream_without_its_end_marker(tmp_path, lost, is_whole):
    scipy.io.savemat(path := tmp_path / "H.mat", {"H": H1})
    data, packer = path.read_bytes(), zlib.compressobj()
    stream = packer.compress(data[128 : len(data) - lost]) + packer.flush(zlib.Z_SYNC_FLUSH)
    path.write_bytes(data[:128] + struct.pack("<II", 15, len(stream)) + stream)
    if is_whole:
        np.testing.assert_array_equal(cs.load_matrix(path), H1)
    else:
        with pytest.raises(cs.InvalidInputError, match="cut short"):
            cs.load_matrix(path)


@pytest.mark.parametrize("name", ["text.mat", "v4.mat", "book.xlsx"])
def test_damage_gives_only_our_errors(name, tmp_path):
    path, rng, refused = tmp_path / name, np.random.default_rng(0), 0
    if name == "book.xlsx":
        pd.DataFrame(H2).to_excel(path, sheet_name="H1")
    whole = (path if path.exists() else OCTAVE / name).read_bytes()
    for _ in range(100):
        data = bytearray(whole[: rng.integers(len(whole))] if rng.random() < 0.3 else whole) + b" "
        data[rng.integers(len(data))] = rng.integers(256)
        path.write_bytes(data[:-1])
        try:
            cs.load_channel(path, eavesdropper=False)
        except cs.InvalidInputError:
            refused += 1
    assert refused > 10


def test_columns_get_a_warning_that_shows_the_transpose(tmp_path):
    h, g = gaussian(np.random.default_rng(0), 2, 8, 1)
    with pytest.warns(cs.CvxsecWarning, match=r"8 x 1.*1 x 8.*\.T") as caught:
        channel = cs.Channel([h], g)
    assert caught[0].filename == __file__
    np.savez(path := tmp_path / "columns.npz", H1=h, G=g)
    with pytest.warns(cs.CvxsecWarning, match="axes='tx,rx'"):
        cs.load_channel(path)
    assert cs.load_channel(path, axes="tx,rx").n_transmit == 8
    # Where one transmit antenna is stated in so many words, nothing is said.
    cs.save(channel, path)
    for meant in cs.load_channel(path), cs.rayleigh(1, [8], 8)[0]:
        assert cs.baselines.no_eavesdropper(cs.Problem(meant, power=1)).status == "optimal"


def test_no_draft_stays_where_a_read_only_file_cannot_be_replaced(tmp_path, monkeypatch):
    def as_on_windows(original):
        def refusing(*paths, **options):
            if not os.stat(paths[-1]).st_mode & 0o200:
                raise PermissionError(13, "Access is denied")
            return original(*paths, **options)

        return refusing

    (path := tmp_path / "a.npz").write_bytes(b"old")
    path.chmod(0o444)
    for name in "replace", "unlink":
        monkeypatch.setattr(os, name, as_on_windows(getattr(os, name)))
    with pytest.raises(cs.InvalidInputError, match="Access is denied"):
        cs.save(EXAMPLE3.channel, path)
    assert [x.read_bytes() for x in tmp_path.iterdir()] == [b"old"]
