import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import cvxsec as cs
from cvxsec.cli import main
from cvxsec.studies import sweep_work
from tests.helpers import quiet

DRAWS, GRID, SCHEMES = (
    cs.rayleigh(3, [2, 1], 1, draws=20),
    {"power": [1, 30]},
    ["optimal", "zero_forcing", "time_division"],
)


def run(draws=DRAWS, grid=GRID, schemes=SCHEMES, weights=(0.6, 0.4), **options):
    return cs.sweep(
        lambda channel, power: cs.Problem(channel, weights, power), draws, grid, schemes, **options
    )


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, rtol=0, atol=1e-6)


@pytest.fixture(scope="module")
def serial():
    return run()


@pytest.fixture
def solved(monkeypatch):
    """The problems that reach the solver."""
    seen, solve_all = [], sweep_work.solve_all
    monkeypatch.setattr(
        sweep_work,
        "solve_all",
        lambda problems, options: seen.extend(problems) or solve_all(problems, options),
    )
    return seen


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_rows_and_summary(serial):
    assert list(serial) == [
        "draw",
        "power",
        "scheme",
        "weighted_sum_rate",
        "sum_rate",
        "rate_0",
        "rate_1",
        "status",
        "gap",
        "achievable",
        "error",
        "objective_value",
        "power_used",
    ]
    row = serial.query("draw == 7 and power == 30 and scheme == 'zero_forcing'")
    np.testing.assert_allclose(
        row[["rate_0", "rate_1"]].iloc[0],
        cs.baselines.zero_forcing(cs.Problem(DRAWS[7], [0.6, 0.4], 30)).rates,
    )
    values, first = (
        serial.query("power == 1 and scheme == 'optimal'")["weighted_sum_rate"],
        cs.summarize(serial).iloc[0],
    )
    assert (first["mean"], first["count"], first["failures"]) == (pytest.approx(values.mean()), 20, 0)
    assert first["ci_high"] - first["mean"] == pytest.approx(2.093024 * values.std() / np.sqrt(20))


def test_failures_are_rows_and_are_never_averaged():
    def build(channel, floor):
        if channel is DRAWS[1]:
            raise ZeroDivisionError("no luck")
        return cs.Problem(channel, None, 1, [cs.MinReceivedPower([1, 0, 0], floor)], known_signal=True)

    with pytest.warns(cs.CvxsecWarning, match="8 have no result"):
        table = cs.sweep(
            build,
            DRAWS[:3],
            {"floor": [0.5, 2]},
            {"ours": "optimal", "own": lambda problem: problem.solve("direct")},
        )
    assert table["status"].value_counts().to_dict() == {"optimal": 4, "infeasible": 4, "failed": 4}
    assert "ZeroDivisionError: no luck" in table["error"].tolist()
    summary = cs.summarize(table)
    assert summary["count"].tolist() == [2, 2, 0, 0] and summary["failures"].tolist() == [1, 1, 3, 3]
    assert summary["mean"].isna().tolist() == [False, False, True, True]


def test_the_same_on_two_jobs_and_on_standard_executors(serial):
    assert_same(run(n_jobs=2), serial)
    for executor in ThreadPoolExecutor(2), ProcessPoolExecutor(1, get_context("spawn")):
        with executor:
            assert_same(run(executor=executor), serial)


def test_the_same_on_dask_with_lambdas(serial, client, capsys):
    assert_same(run(executor=client.get_executor()), serial)
    with_lambda = (
        lambda channel: cs.Problem(channel, None, 1, [lambda Q: cp.trace(sum(Q)) <= 0.5]),
        DRAWS[:3],
    )
    assert_same(cs.sweep(*with_lambda, executor=client.get_executor()), cs.sweep(*with_lambda))
    assert main(["sweep", "example1", "--weights", "0.6,0.4", "--scheduler", client.scheduler.address]) == 0
    assert "0.829350" in capsys.readouterr().out


def test_the_same_when_a_dask_worker_dies(serial, client, tmp_path):
    marker, parent, fatal = tmp_path / "died", os.getpid(), DRAWS[11].eavesdropper

    def build(channel, power):
        if os.getpid() != parent and (channel.eavesdropper == fatal).all() and not marker.exists():
            marker.touch()
            os._exit(1)
        return cs.Problem(channel, [0.6, 0.4], power)

    assert_same(cs.sweep(build, DRAWS, GRID, SCHEMES, executor=client.get_executor()), serial)
    assert marker.exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("signal_name", ["SIGKILL", "SIGINT"])
def test_the_same_after_a_kill_and_a_resume(signal_name, tmp_path, solved):
    path, ready = tmp_path / "run.ckpt", tmp_path / "ready"
    script = f"""
import pathlib, signal, time, cvxsec as cs
signal.signal(signal.SIGINT, signal.default_int_handler)
draws = cs.rayleigh(3, [2, 1], 1, draws=400)
def build(channel, power):
    if channel is draws[300]:
        pathlib.Path({str(ready)!r}).touch()
        time.sleep(60)
    return cs.Problem(channel, [0.6, 0.4], power)
cs.sweep(build, draws, {GRID}, checkpoint={str(path)!r})
"""
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL) as child:
        while not ready.exists() and child.poll() is None:
            time.sleep(0.05)
        child.send_signal(getattr(signal, signal_name))
    assert child.returncode != 0 and ready.exists()
    draws = cs.rayleigh(3, [2, 1], 1, draws=400)
    resumed = run(draws, schemes=["optimal"], checkpoint=path)
    assert len(solved) == 300
    assert_same(resumed, run(draws, schemes=["optimal"]))


def test_linear_designs_with_noise_are_identical_however_they_are_run(client, tmp_path, solved):
    path, ready = tmp_path / "run.ckpt", tmp_path / "ready"
    script = f"""
import pathlib, time, cvxsec as cs
draws = cs.rayleigh(3, [1, 1], [1, 1], draws=12)
def build(channel, power, pauses=False):
    if pauses and channel is draws[8]:
        pathlib.Path({str(ready)!r}).touch()
        time.sleep(60)
    return cs.Problem(channel, [1, 0.6], power, precoding="linear")
def run(build=build, **options):
    # The callable makes the chunks small, so that the kill falls between them.
    schemes = {{"noise": {{"artificial_noise": True}}, "fixed": lambda x: cs.baselines.slnr(x)}}
    return cs.sweep(build, draws, {{"power": [10]}}, schemes, **options)
"""
    killed = f"run(lambda channel, power: build(channel, power, True), checkpoint={str(path)!r})"
    with subprocess.Popen([sys.executable, "-c", script + killed], stderr=subprocess.DEVNULL) as child:
        while not ready.exists() and child.poll() is None:
            time.sleep(0.05)
        child.kill()
    exec(script, names := {})
    with quiet():
        resumed = names["run"](checkpoint=path)
        assert len(solved) == 4
        tables = [names["run"](**x) for x in ({}, {"n_jobs": 2}, {"executor": client.get_executor()})]
        batched = cs.sweep(
            names["build"], names["draws"], {"power": [10]}, {"noise": {"artificial_noise": True}}
        )
    for table in tables:
        pd.testing.assert_frame_equal(table, resumed, check_exact=True)
    with_noise = resumed[::2].drop(columns="clipped_weighted_sum_rate").reset_index(drop=True)
    pd.testing.assert_frame_equal(batched, with_noise, rtol=0, atol=1e-9)


def test_a_checkpoint_costs_only_new_work_and_answers_only_for_its_own(tmp_path, solved):
    def cost(**changes):
        before, arguments = len(solved), {"draws": DRAWS[:5], "schemes": ["optimal"]} | changes
        table = run(checkpoint=tmp_path / "run.ckpt", **arguments)
        spent = len(solved) - before
        assert_same(table, run(**arguments))
        return spent

    assert (cost(), cost(), cost(draws=DRAWS[:7]), cost(grid={"power": [3, 1, 30]})) == (10, 0, 4, 5)
    assert (cost(weights=(0.5, 0.4)), cost(draws=DRAWS[10:15]), cost(tol=1e-4), cost(draws=DRAWS[4::-1])) == (
        10,
        10,
        10,
        0,
    )
    with (tmp_path / "run.ckpt").open("ab") as file:
        file.write(b'\n0badc0de {"torn')
    assert (cost(draws=DRAWS[:8]), cost(draws=DRAWS[:8])) == (2, 0)


def test_a_checkpoint_sees_a_change_in_a_lambda_constraint(tmp_path, solved):
    def power(limit):
        def build(channel):
            return cs.Problem(channel, None, 2, [lambda Q: cp.trace(sum(Q)) <= limit])

        return cs.sweep(build, DRAWS[:1], checkpoint=tmp_path / "run.ckpt")["sum_rate"][0]

    assert power(1) == power(1) > power(0.5) and len(solved) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"my thesis", "not a cvxsec checkpoint"),
        (b"\xff\x00\xfe", "not a cvxsec"),
        (b'{"format": "cvxsec-checkpoint", "format_version": 2}', "version 2"),
    ],
)
def test_other_files_are_left_alone(tmp_path, content, message):
    (path := tmp_path / "file").write_bytes(content)
    with pytest.raises(cs.InvalidInputError, match=message):
        run(checkpoint=path)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": {"snr": [1]}}, r"build\(channel, snr=\.\.\.\)"),
        ({"grid": {"power": []}}, "empty"),
        ({"grid": {"scheme": [1]}}, "grid key"),
        ({"schemes": ["zero forcing"]}, "zero_forcing"),
        ({"draws": [np.eye(2)]}, r"channels\[0\]"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"executor": "dask"}, "executor"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(cs.InvalidInputError, match=message):
        run(**arguments)
