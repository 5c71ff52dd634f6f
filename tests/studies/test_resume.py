"""A checkpoint never gives a stale row in silence, and survives what happens to its file."""

import errno
import os
import subprocess
import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import cvxsec as cs
from cvxsec.studies import sweep_work
from tests.helpers import quiet
from tests.studies.stored_problems import stored_problems

DRAWS, GRID = cs.rayleigh(3, [2, 1], 1, draws=20), {"power": [1, 30]}
HEADER = b'{"format": "cvxsec-checkpoint", "format_version": 1}'


def build(channel, power):
    return cs.Problem(channel, [0.6, 0.4], power)


def capped(problem, share):
    return problem.subject_to(cs.PerAntennaPower(share * problem.power)).solve("direct")


@pytest.fixture
def solved(monkeypatch):
    seen, solve_all = [], sweep_work.solve_all
    monkeypatch.setattr(sweep_work, "solve_all", lambda *given: seen.extend(given[0]) or solve_all(*given))
    return seen


class Base:
    share = 0.3

    def limit(self):
        return self.share


class Inheriting(Base):
    def __call__(self, problem):
        return capped(problem, self.limit())


def by_local_import(problem):
    import my_settings

    return capped(problem, my_settings.config.share)


def only_at_high_power(problem):
    return capped(problem, Base.share if problem.power > 10 else 0.3)


SETTINGS, WEIGHTS = {"share": 0.3}, np.array([0.3, 1.0])


def on_one_draw(problem):
    """No spot check meets this draw."""
    return capped(problem, helper() if problem.channel is DRAWS[2] and problem.power < 10 else 0.3)


def helper():
    return min(SETTINGS["share"], WEIGHTS[0])


@pytest.mark.parametrize("scheme", [Inheriting(), by_local_import, only_at_high_power, on_one_draw])
def test_a_changed_scheme_is_computed_anew(scheme, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "my_settings", types.SimpleNamespace(config=Base))
    arguments = {"build": build, "grid": GRID, "schemes": {"mine": scheme}}
    before = cs.sweep(channels=DRAWS[:8], checkpoint=tmp_path / "c", **arguments)
    monkeypatch.setattr(Base, "share", 0.1)
    monkeypatch.setitem(SETTINGS, "share", 0.1)
    # These rows are the new code's, and must not vouch for the old ones.
    cs.sweep(channels=DRAWS[8:], checkpoint=tmp_path / "c", **arguments)
    resumed = cs.sweep(channels=DRAWS, checkpoint=tmp_path / "c", **arguments)
    pd.testing.assert_frame_equal(resumed, cs.sweep(channels=DRAWS, **arguments))
    assert (resumed["sum_rate"][:16] != before["sum_rate"]).any()


def test_a_changed_metric_is_computed_anew_and_its_rows_serve_without_it(tmp_path, monkeypatch, solved):
    def rare(result):
        return helper() * (result.problem.channel is DRAWS[2])

    arguments = {"build": build, "channels": DRAWS, "grid": GRID, "checkpoint": tmp_path / "c"}
    assert cs.sweep(**arguments, metrics={"rare": rare})["rare"].max() == 0.3
    monkeypatch.setitem(globals(), "WEIGHTS", np.array([0.2, 1.0]))
    assert cs.sweep(**arguments, metrics={"rare": rare})["rare"].max() == 0.2 and len(solved) == 80
    cs.sweep(**arguments)
    assert len(solved) == 80
    assert cs.sweep(**arguments, metrics={"rare": rare})["rare"].max() == 0.2 and 83 <= len(solved) <= 85


def test_an_unchanged_scheme_costs_a_few_rows(tmp_path):
    calls = []

    def scheme(problem):
        calls.append(problem)
        return capped(problem, helper())

    first = cs.sweep(build, DRAWS, GRID, [scheme], checkpoint=tmp_path / "c")
    second = cs.sweep(build, DRAWS, GRID, [scheme], checkpoint=tmp_path / "c")
    assert 43 <= len(calls) <= 45
    pd.testing.assert_frame_equal(first, second)


def test_the_spot_checks_see_a_change_in_a_library(tmp_path, monkeypatch):
    arguments = {
        "build": build,
        "channels": DRAWS,
        "grid": GRID,
        "schemes": {"mine": lambda x: capped(x, np.share)},
    }
    monkeypatch.setattr(np, "share", 0.3, raising=False)
    cs.sweep(**arguments, checkpoint=tmp_path / "c")
    monkeypatch.setattr(np, "share", 0.1)
    with pytest.warns(cs.CvxsecWarning, match="'mine' gave other results") as caught:
        resumed = cs.sweep(**arguments, checkpoint=tmp_path / "c")
    pd.testing.assert_frame_equal(resumed, cs.sweep(**arguments))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("kind", ["scheme", "metric"])
def test_code_that_reads_a_file_is_run_again(kind, tmp_path):
    def share(channel):
        return float((tmp_path / "share").read_text()) if channel is DRAWS[2] else 0.3

    own = {"schemes": {"mine": lambda x: capped(x, share(x.channel))}}
    own = own if kind == "scheme" else {"metrics": {"share": lambda x: share(x.problem.channel)}}
    for text in "0.3", "0.1":
        (tmp_path / "share").write_text(text)
        with pytest.warns(cs.CvxsecWarning, match="reads a file") as caught:
            resumed = cs.sweep(build, DRAWS, GRID, checkpoint=tmp_path / "c", **own)
        pd.testing.assert_frame_equal(resumed, cs.sweep(build, DRAWS, GRID, **own))
        assert [x.filename for x in caught] == [__file__]


def test_a_scheme_reads_what_its_own_build_has_set(monkeypatch):
    def setting(channel, share):
        monkeypatch.setitem(SETTINGS, "share", share)
        return build(channel, 1)

    table = cs.sweep(setting, DRAWS[:1], {"share": [0.1, 0.2]}, [lambda x: capped(x, SETTINGS["share"])])
    assert table["power_used"].tolist() == pytest.approx([0.3, 0.6])


def test_another_process_resumes_a_users_code(tmp_path):
    (script := tmp_path / "study.py").write_text(
        "import dataclasses, numpy as np, cvxsec as cs\n"
        "@dataclasses.dataclass\n"
        "class Caps:\n"
        "    levels: np.ndarray\n"
        "    def __call__(self, problem):\n"
        "        print('ran', 'a' in {'a', 'b', 'c'})\n"
        "        return problem.subject_to(cs.PerAntennaPower(self.levels))\n"
        "draws, schemes = cs.rayleigh(2, [1], draws=12), [Caps(np.ones(2))]\n"
        "cs.sweep(lambda x: cs.Problem(x, power=1), draws, None, schemes, checkpoint='c')\n"
    )
    runs = [subprocess.check_output([sys.executable, script], cwd=tmp_path).count(b"ran") for _ in range(2)]
    assert runs[0] == 12 and 3 <= runs[1] <= 4


def test_release_37ee927_resumes_but_for_what_its_faults_may_have_spoilt(tmp_path, solved):
    """That release wrote the file, from this sweep."""
    (path := tmp_path / "c").write_bytes(
        (Path(__file__).parents[1] / "files/version_6/faults.ckpt").read_bytes()
    )
    sound, spoilt = stored_problems()
    listed = list((sound | spoilt).values())
    with quiet():
        table = cs.sweep(lambda _, i: listed[i], DRAWS[:1], {"i": range(len(listed))}, checkpoint=path)
    assert solved == list(spoilt.values())
    expected = [x.value for x in cs.solve_many(listed)]
    assert table["objective_value"].tolist() == pytest.approx(expected, rel=1e-6)


def test_keys_ignore_the_last_bits_and_nothing_more(tmp_path, solved):
    def sweep(error):
        def rounded_otherwise(channel):
            moved = cs.Channel(
                [h * (1 + error) for h in channel.receivers], channel.eavesdropper * (1 - error)
            )
            g = moved.eavesdropper
            limits = [
                cs.CovarianceLimit(np.eye(3) + error),
                lambda Q: cp.real(g @ sum(Q) @ g.conj().T) <= 0.1,
            ]
            return cs.Problem(moved, [0.6, 0.4 + error], 1 - error, limits)

        cs.sweep(rounded_otherwise, DRAWS[:5], checkpoint=tmp_path / "c")
        return len(solved)

    assert [sweep(0), sweep(2.3e-16), sweep(-2.3e-16), sweep(1e-8)] == [5, 5, 5, 10]


def test_version_1_resumes_named_schemes_and_computes_callable_ones_again(tmp_path, solved):
    def own(Q):
        t = cp.Variable(nonneg=True)
        return [cp.real(cp.diag(sum(Q))) <= t, t <= 0.75]

    def scheme(problem):
        return problem.subject_to(cs.PerAntennaPower(0.5)).solve()

    limits = {
        "none": [],
        "affine": [lambda Q: cp.trace(Q[0]) <= 0.25],
        "ball": [lambda Q: cp.norm(sum(Q), "fro") <= 0.75],
        "own": [own],
        "equal": [lambda Q: cp.diag(sum(Q)) == 0.5],
    }
    (path := tmp_path / "c").write_bytes(
        (Path(__file__).parents[1] / "files/version_1/callables.ckpt").read_bytes()
    )
    draws = [cs.examples.example1()]
    table = cs.sweep(
        lambda channel, limit: cs.Problem(channel, [0.6, 0.4], 1, limits[limit]),
        draws,
        {"limit": list(limits)},
        ["optimal", "no_eavesdropper", scheme],
        checkpoint=path,
    )
    cs.sweep(build, draws, {"power": [1]}, checkpoint=path, solver=cs.SCS(max_iters=5000))
    assert not solved and table["weighted_sum_rate"][[0, 2]].tolist() == pytest.approx(
        [0.82935, 0.786073], abs=1e-6
    )


def test_release_39032ce_resumes_but_for_a_surface_with_streams(tmp_path, solved):
    """That release wrote the file, from this sweep."""
    (path := tmp_path / "c").write_bytes(
        (Path(__file__).parents[1] / "files/version_4/kinds.ckpt").read_bytes()
    )
    (surface,) = cs.rayleigh(3, [2], 1, elements=4)
    (h,), g = surface.direct.receivers, surface.direct.eavesdropper
    channels = [surface, *(cs.Channel([h], x) for x in (cs.Ball(g, 0.2), cs.Fading(g, 0.1, 0.5, outage=0.1)))]
    channels += [cs.Multicarrier([surface.direct] * 2)]
    grid = {"streams": [None, 1]}
    table = cs.sweep(
        lambda x, streams: cs.Problem(x, power=10, streams=streams), channels, grid, checkpoint=path
    )
    assert [(x.channel, x.streams) for x in solved] == [(surface, 1)]
    assert table["weighted_sum_rate"][1] < 0.9 * table["weighted_sum_rate"][0]


def test_two_sweeps_that_start_one_checkpoint(tmp_path, solved):
    (doubled := tmp_path / "doubled").write_bytes(2 * HEADER)
    together = threading.Barrier(4)

    def start(first):
        together.wait()
        cs.sweep(build, DRAWS[first : first + 5], GRID, checkpoint=tmp_path / "new")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(start, range(0, 20, 5)))
    for path in tmp_path / "new", doubled, doubled:
        cs.sweep(build, DRAWS, GRID, checkpoint=path)
    assert len(solved) == 2 * 40


def test_a_full_disk_is_named_and_loses_no_earlier_row(tmp_path, monkeypatch, solved):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    cs.sweep(build, DRAWS[:5], GRID, checkpoint=tmp_path / "c")
    with monkeypatch.context() as patch, pytest.raises(cs.InvalidInputError, match=r"earlier rows.*No space"):
        patch.setattr(os, "fsync", full)
        cs.sweep(build, DRAWS, GRID, checkpoint=tmp_path / "c")
    cs.sweep(build, DRAWS[:5], GRID, checkpoint=tmp_path / "c")
    assert len(solved) == 40


def test_a_cluster_that_closes_ends_the_sweep():
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster, timeout=2) as client:
        executor = client.get_executor()
        threading.Timer(1, cluster.close).start()
        for _ in range(2):
            with pytest.raises(cs.SolverFailedError, match="checkpoint="):
                cs.sweep(build, DRAWS, GRID, executor=executor)
