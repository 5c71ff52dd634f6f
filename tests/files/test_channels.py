import json
import struct
import zipfile
from itertools import permutations

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import cvxsec as cs
from cvxsec.files.json_files import to_json
from tests.helpers import gaussian, outside_file

RNG = np.random.default_rng(0)
H0, H1, G = gaussian(RNG, 2, 4), gaussian(RNG, 3, 4), gaussian(RNG, 1, 4)


def cell(*items):
    array = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        array[0, index] = item
    return array


def write_v73(path, variables):
    """The layout that MATLAB writes: axes reversed, complex as records, cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif value.dtype == object:
            pool = group.file.require_group("#refs#")
            references = [put(pool, f"{name}{i}", item).ref for i, item in enumerate(value.flat)]
            node, kind = (
                group.create_dataset(name, data=np.reshape(references, value.shape).T, dtype=h5py.ref_dtype),
                "cell",
            )
        else:
            data = (
                np.rec.fromarrays([value.real.T, value.imag.T], names="real,imag")
                if np.iscomplexobj(value)
                else value.T
            )
            node, kind = group.create_dataset(name, data=data, compression="gzip"), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "v5.mat": lambda path, variables: scipy.io.savemat(path, variables),
    "v7.mat": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v73.mat": write_v73,
    "arrays.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "arrays.json": lambda path, variables: path.write_text(json.dumps(to_json(variables))),
}
MATLAB = ["v5.mat", "v7.mat", "v73.mat"]


@pytest.fixture
def write(tmp_path):
    def write(kind, **variables):
        WRITERS[kind](tmp_path / kind, variables)
        return tmp_path / kind

    return write


def assert_channel(channel, receivers, eavesdropper, **tolerance):
    for found, expected in zip(
        [*channel.receivers, channel.eavesdropper], [*receivers, eavesdropper], strict=True
    ):
        np.testing.assert_allclose(found, expected, strict=True, **{"rtol": 0} | tolerance)


@pytest.mark.parametrize("kind", WRITERS)
def test_numbered_receivers_and_stored_noise(write, kind):
    path = write(kind, H2=H1, H1=H0, G=G, noise=np.array([[1e-12]]), other=np.ones((5, 5)))
    channel = cs.load_channel(path)
    assert_channel(channel, [H0, H1], G)
    assert (channel.noise, cs.load_channel(path, noise=2).eavesdropper_noise) == (1e-12, 2)
    assert_channel(cs.load_channel(path, "H2", "H1"), [H1], H0)
    assert cs.load_channel(path, eavesdropper=False).eavesdropper is None


@pytest.mark.parametrize("kind", WRITERS)
def test_every_order_of_the_axes(write, kind):
    sizes = {"draw": 5, "user": 3, "rx": 2, "tx": 4}
    users, listener = gaussian(RNG, *sizes.values()), gaussian(RNG, 5, 1, 4)
    for axes in permutations(sizes):
        own = [["draw", "rx", "tx"].index(axis) for axis in axes if axis != "user"]
        path = write(
            kind, H=users.transpose([list(sizes).index(axis) for axis in axes]), G=listener.transpose(own)
        )
        assert_channel(cs.load_channels(path, axes=",".join(axes))[3], users[3], listener[3])
    assert_channel(
        cs.load_channel(path, axes=axes, eavesdropper=1, users=[2, 0], draw=4), users[4, [2, 0]], users[4, 1]
    )


@pytest.mark.parametrize("kind", MATLAB)
def test_cells_structs_singles_and_dropped_axes(write, kind):
    path = write(kind, H=cell(H0, H1), G=G, setup={"link": {"bob": H0.astype(np.complex64)}, "eve": G.T})
    assert_channel(cs.load_channel(path), [H0, H1], G)
    assert_channel(cs.load_channel(path, "setup.link.bob", axes="rx,tx,user,draw"), [H0], G, rtol=1e-6)
    np.testing.assert_array_equal(cs.load_matrix(path, "H.1"), H1)
    with pytest.raises(cs.InvalidInputError, match=r"setup holds: .*eve \(4 x 1\)"):
        cs.load_matrix(path, "setup.bob")


def test_a_workspace_dump(write):
    path = write(
        "v7.mat",
        H=cell(sp.csc_array(H0)),
        G=G,
        noise=gaussian(RNG, 1, 50),
        title="run 3",
        empty=np.zeros((0, 0)),
    )
    assert_channel(cs.load_channel(path), [H0], G)
    assert cs.load_channel(path).noise == 1


def test_a_file_for_each_receiver(tmp_path):
    np.savetxt(tmp_path / "a.txt", H0)
    np.save(tmp_path / "b.npy", H1)
    np.savetxt(tmp_path / "g.csv", G, delimiter=",")
    assert_channel(
        cs.load_channel([tmp_path / "a.txt", tmp_path / "b.npy"], eavesdropper=tmp_path / "g.csv"),
        [H0, H1],
        G,
    )


@pytest.mark.parametrize(
    ("variables", "arguments", "message"),
    [
        ({"H1": H0}, {}, r"No eavesdropper.*eavesdropper=False.*H1 \(2 x 4\)"),
        ({"bob": H0, "G": G}, {}, r"receivers=.*bob \(2 x 4\), G \(1 x 4\)"),
        ({"H1": H0, "H3": H0, "G": G}, {}, "skips a number"),
        ({"H": H0, "H1": H0, "G": G}, {}, "both"),
        ({"H": H0, "G": G}, {}, r"'rx,tx' for one receiver, or 'user,tx'"),
        ({"H": np.ones((2, 2, 4)), "G": G}, {}, r"axes of H \(2 x 2 x 4\)"),
        ({"H": np.ones((2, 2, 4)), "G": G}, {"axes": "rx,tx"}, "does not fit"),
        ({"H": H0, "G": G}, {"axes": "rx,antenna"}, "axes must name"),
        ({"H": np.ones((4, 2, 3))}, {"axes": "tx,user,draw", "eavesdropper": 1}, "3 draws.*load_channels"),
        ({"H": H0}, {"axes": "user,tx", "eavesdropper": 2}, "no user 2"),
        ({"H": H0}, {"axes": "user,tx", "eavesdropper": 1, "users": [0, 1]}, "includes the eavesdropper"),
        ({"H1": H0, "G": G.T}, {}, "transpose"),
        ({"H1": H0 * np.nan, "G": G}, {}, r"v5\.mat.*receiver 0.*NaN"),
        ({"H1": H0, "G": G}, {"eavesdropper": "E"}, "no variable 'E'"),
    ],
)
def test_nothing_is_guessed(write, variables, arguments, message):
    with pytest.raises(cs.InvalidInputError, match=message):
        cs.load_channel(write("v5.mat", **variables), **arguments)


def test_pickles_are_never_loaded(write, monkeypatch):
    path = write("arrays.npz", H=cell(H0, H1), G=G)
    monkeypatch.delattr("pickle.load")
    with pytest.raises(cs.InvalidInputError, match="pickled"):
        cs.load_channel(path)
    np.testing.assert_array_equal(cs.load_matrix(path, "G"), G)


def test_sizes_are_judged_before_unpacking(write, tmp_path):
    with zipfile.ZipFile(tmp_path / "big.npz", "w") as archive, archive.open("H.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "|u1", "fortran_order": False, "shape": (30_000, 30_000)}
        )
    with h5py.File(tmp_path / "big.mat", "w") as file:
        file.create_dataset("H", (30_000, 30_000), "f8", chunks=True)
    nested = write("v5.mat", H=cell(np.ones((7, 9))))
    nested.write_bytes(
        nested.read_bytes().replace(struct.pack("<ii", 7, 9), struct.pack("<ii", 30_000, 30_000))
    )
    for path in tmp_path / "big.npz", tmp_path / "big.mat", nested:
        with pytest.raises(cs.InvalidInputError, match=r"6\.71 GiB.*2 GiB"):
            cs.load_matrix(path)


def damaged(data, rng):
    data = bytearray(data)
    if rng.random() < 0.25:
        return data[: rng.integers(len(data))]
    for place in rng.integers(len(data), size=rng.integers(1, 4)):
        data[place] = rng.choice([0, 1, 255, rng.integers(256)])
    return data


@pytest.mark.parametrize("kind", [*WRITERS, "one.npy", "one.csv", "saved.npz", "saved.mat", "saved.json"])
def test_damaged_files_give_only_our_errors(kind, write, tmp_path):
    path, rng, refused = tmp_path / kind, np.random.default_rng(1), 0
    if kind.startswith("saved"):
        cs.save(cs.Problem(cs.examples.example3(), None, 1, [cs.PerAntennaPower(0.6)]).solve("direct"), path)
    elif kind.startswith("one"):
        (np.save if kind == "one.npy" else np.savetxt)(path, H0)
    else:
        write(kind, **({"H": cell(H0, H1)} if kind in MATLAB else {"H1": H0, "H2": H1}), G=G)
    whole = path.read_bytes()
    for _ in range(150):
        path.write_bytes(damaged(whole, rng))
        try:
            cs.load_solution(path) if kind.startswith("saved") else cs.load_channel(
                path, eavesdropper=False if "one" in kind else None
            )
        except cs.InvalidInputError:
            refused += 1
    assert refused > 30


def test_a_sparse_matrix_with_damaged_column_starts(write):
    path = write("v5.mat", H=sp.csc_array(np.ones((2, 2))))
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<iii", 0, 2, 4), struct.pack("<iii", 0, 2**30, 0))
    )
    with pytest.raises(cs.InvalidInputError, match="damaged"):
        cs.load_matrix(path)


def test_files_from_matlab_itself():
    path = outside_file("matlab_v73.mat")
    np.testing.assert_array_equal(cs.load_matrix(path, "data.arr_two_three"), [[1, 2], [3, 4], [5, 6]])
    assert cs.load_matrix(path, "data.complex_") == 2 + 3j
    assert np.count_nonzero(cs.load_matrix(path, "data.sparse_")) == 2
    with pytest.raises(cs.InvalidInputError, match="does not hold numbers"):
        cs.load_matrix(path, "data.string_")


def test_several_eavesdroppers(write):
    for variables, choice in [
        ({"G1": G, "G2": H1}, None),
        ({"G": cell(G, H1)}, None),
        ({"near": G, "far": H1}, ["near", "far"]),
    ]:
        path = write("v5.mat", H1=H0, eavesdropper_noise=np.array([2.0, 3.0]), **variables)
        channel = cs.load_channel(path, eavesdropper=choice)
        np.testing.assert_equal([channel.eavesdroppers, channel.eavesdropper_noise], [(G, H1), [2, 3]])
    users = cs.load_channel(write("v5.mat", H=H1, noise=[1.0, 2, 3]), axes="user,tx", eavesdroppers=[2, 0])
    np.testing.assert_equal([users.receivers, users.eavesdroppers], [(H1[[1]],), (H1[[2]], H1[[0]])])
    assert users.eavesdropper_noise.tolist() == [3, 1]
    for variables in {"G": G, "G1": G, "G2": G}, {"G1": G, "G3": G}:
        with (
            pytest.warns(cs.CvxsecWarning, match="G1")
            if "G" in variables
            else pytest.raises(cs.InvalidInputError)
        ):
            cs.load_channel(write("v5.mat", H1=H0, **variables))
