import json

import numpy as np
import pandas as pd
import pytest
import scipy.io

import cvxsec as cs
from benchmarks.references import draw
from cvxsec.cli import main
from tests.hardware import array, movable
from tests.helpers import EXAMPLE1, outside_file


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, *more):
        try:
            status = main([*command.split(), *map(str, more)])
        except SystemExit as error:
            status = error.code
        return status, *capsys.readouterr()

    return run


def test_solve_prints_and_saves(run):
    status, out, err = run("solve --weights .15 .2 .65 example3 --per-antenna 0.3,0.7 --bits --output a.mat")
    assert (status, err) == (0, "") and f"{0.429366 / np.log(2):.5f}" in out and "bits" in out
    assert cs.load_solution("a.mat").weighted_sum_rate == pytest.approx(0.429366, abs=1e-6)


def test_json_in_physical_units_from_text_files(run):
    for name, matrix in zip("abg", [*EXAMPLE1.channel.receivers, EXAMPLE1.channel.eavesdropper]):
        np.savetxt(f"{name}.csv", 1e-6 * matrix, delimiter=",")
    _, out, _ = run(
        "solve a.csv b.csv --eavesdropper g.csv --power 30dBm --noise -90dBm --weights 0.6,0.4 "
        "--no-polish --json"
    )
    fields = json.loads(out, parse_constant=pytest.fail)
    assert fields["weighted_sum_rate"] == pytest.approx(0.829350, abs=1e-6) and fields["upper_bound"] is None
    assert set(fields) <= set(dir(EXAMPLE1.solve("direct")))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve missing.mat --power 1", "no such file"),
        ("solve example1 --power loud", "not a power"),
        ("solve example1 --power -1", "non-negative"),
        ("solve example1 --weights 1", "weights has 1"),
        ("solve example1 --solver gurobi", "gurobi"),
        ("solve example1 --output a.txt", r".npz"),
        ("solve example1 --output nowhere/a.npz", "folder does not exist"),
        ("solve example1 --axes rx,tx", "applies to files"),
        ("solve saved.npz", "--power"),
        ("solve saved.npz --power 1 --output saved.npz", "also an input"),
        ("sweep example1 --power 0:30dB", "first:step:last"),
        ("sweep example1 --power 0,10dB", "its unit"),
        ("sweep example1 --weights 1", "weights has 1"),
        ("region example1 --points 0", "points"),
    ],
)
def test_mistakes_exit_with_2(run, command, message):
    cs.save(EXAMPLE1.channel, "saved.npz")
    status, out, err = run(command)
    assert (status, out) == (2, "") and message in err


def test_other_failures_exit_with_1_and_warnings_are_plain(run, monkeypatch):
    monkeypatch.setattr(cs.Mosek, "module", "not_installed_anywhere")
    assert run("solve example1 --solver mosek")[0] == 1
    assert run("solve example1 --max-iter 1")[2].startswith("cvxsec: warning: The solve stopped")


def test_region_compare_and_sweep(run, tmp_path):
    assert run("region example1 --points 9 --output r.csv")[0] == 0 and len(pd.read_csv("r.csv")) == 9
    assert (
        run("region example3 --points 20 --output r.png")[0] == 0
        and (tmp_path / "r.png").read_bytes()[1:4] == b"PNG"
    )
    rows = json.loads(run("compare example1 --weights .6,.4 --json")[1])
    assert [row["weighted_sum_rate"] for row in rows] == pytest.approx([0.829350] * 3, abs=1e-6)
    assert "(2, 1, 0)" in run("compare example3 --orders")[1]
    command = (
        "sweep example1 --weights .6,.4 --power -10:10:20dB --schemes optimal,uniform_power --checkpoint c "
        "--plot s.pdf -o"
    )
    assert run(command, "s.mat")[0] == run(command, "s.csv")[0] == 0
    np.testing.assert_allclose(
        scipy.io.loadmat("s.mat")["weighted_sum_rate"][2::2, 0], [0.829350, 2.143428, 3.566193], atol=1e-6
    )
    assert cs.summarize(pd.read_csv("s.csv"))["power_db"].tolist() == [-10, -10, 0, 0, 10, 10, 20, 20]


@pytest.mark.long
def test_paper(run, tmp_path):
    assert run("paper --output out")[0] == 0
    assert [len(list(tmp_path.glob(f"out/*.{suffix}"))) for suffix in ("pdf", "png", "csv")] == [6, 6, 7]
    values = pd.read_csv("out/printed_values.csv")
    thresholds = values["quantity"].str.contains("silent")
    np.testing.assert_allclose(values["cvxsec"][thresholds], [0.1154, 0.8484], atol=1e-4)
    assert values["difference"][~thresholds].abs().max() < 5e-4
    assert pd.read_csv("out/order_bars.csv")["weighted_sum_rate"][6] == pytest.approx(0.387114, abs=1e-6)


def test_files_from_other_people(run):
    assert (
        "9.9345 nats"
        in run("solve", outside_file("broadcast_cell.mat"), "--no-eavesdropper", "--power", 10)[1]
    )
    fibre = ("--receivers", "matrix_bob", "--power", "20dB")
    assert (
        "29.470902"
        in run("solve", outside_file("fibre_measured.mat"), *fibre, "--eavesdropper", "matrix_eve")[1]
    )
    assert run("solve", outside_file("fibre_measured.mat"), *fibre)[0] == 2
    quadriga = (
        outside_file("quadriga_draws.mat"),
        "--axes",
        "tx,user,draw",
        "--eavesdropper",
        3,
        "--noise",
        1e-12,
        "--power",
        1,
    )
    assert "1.215298" in run("solve", *quadriga, "--draw", 0)[1]
    assert "0.785794" in run("sweep", *quadriga)[1]


def test_the_transmission_flags(run):
    channel = draw(1, 4, [2, 2], [1, 1, 2])
    np.savez("c.npz", **dict(zip(["H1", "H2", "A", "B", "C"], channel.receivers + channel.eavesdroppers)))
    common = "solve c.npz --power 10dB --weights 1,.5 --precoding linear --json"
    common += " --eavesdropper A,B --eavesdropper C"
    fields = json.loads(run(common, "--artificial-noise", "--starts", 30)[1])
    assert fields["weighted_sum_rate"] == pytest.approx(5.104962, abs=1e-6) and fields["artificial_noise"]
    assert run(common, "--leakage", "others-known", "--streams", 1, 2, "-o", "a.mat")[0] == 0
    problem = cs.load_solution("a.mat").problem
    assert (problem.leakage, problem.streams, len(problem.channel.eavesdroppers)) == (
        "others_known",
        (1, 2),
        3,
    )
    assert "slnr" in run("sweep a.mat --power 1,10 --precoding linear --schemes optimal,slnr")[1]
    assert run("solve example1 --leakage others_known")[0] == 2


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--covert 0.1 --samples 100 --covert-test kl10", {"constraints": cs.Covert("W", 0.1, 100, "kl10")}),
        (
            "--min-sinr 3dB --eavesdropper-sinr 0.01",
            {"constraints": [cs.MinSINR(cs.db(3)), cs.EavesdropperSINR(0.01)]},
        ),
        (
            "--precoding rate-splitting --objective max-min",
            {"precoding": "rate_splitting", "objective": cs.MaxMin()},
        ),
        ("--blocklength 200,1e-5,1e-2", {"blocklength": cs.Blocklength(200, 1e-5, 1e-2)}),
    ],
)
def test_flags_of_the_built_in_quantities(run, flags, arguments):
    drawn = draw(1, 4, [1, 1], [1, 2])
    (H1, H2), (G, W) = drawn.receivers, drawn.eavesdroppers
    np.savez("nodes.npz", H1=H1, H2=H2, G=G, W=W)
    status, out, err = run(f"solve nodes.npz --power 10 --listener W --json {flags}")
    expected = cs.Problem(cs.Channel([H1, H2], G, listeners={"W": W}), power=10, **arguments).solve()
    assert (status, err) == (0, "") and json.loads(out)["value"] == pytest.approx(expected.value, rel=1e-9)


def test_covertness_needs_a_warden(run):
    status, _, err = run("solve example1 --covert 0.1 --samples 100")
    assert status == 2 and "--warden" in err


def test_hardware(run):
    cs.save(array(1), "array.npz")
    fields = json.loads(run("solve array.npz --power 10 --hybrid 4,partial,2 --starts 1 --json")[1])
    analog = np.array(fields["analog"]["real"]) + 1j * np.array(fields["analog"]["imag"])
    np.testing.assert_allclose(analog**4, np.repeat(np.eye(4), 4, axis=0), atol=1e-9)
    status, _, err = run("solve array.npz --power 10 --hybrid 17")
    assert status == 2 and "17" in err and "16" in err
    cs.save(movable(1), "moving.mat")
    assert np.shape(json.loads(run("solve moving.mat --power 10 --starts 1 --json")[1])["positions"]) == (
        4,
        1,
    )
