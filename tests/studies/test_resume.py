"""A checkpoint never gives a stale row in silence, and survives what happens to its file."""

import errno
import os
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


@pytest.mark.parametrize("scheme", [Inheriting(), by_local_import, only_at_high_power])
def test_a_changed_scheme_is_computed_anew(scheme, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "my_settings", types.SimpleNamespace(config=Base))
    arguments = {"build": build, "grid": GRID, "schemes": {"mine": scheme}}
    cs.sweep(channels=DRAWS[:8], checkpoint=tmp_path / "c", **arguments)
    monkeypatch.setattr(Base, "share", 0.1)
    # These rows are the new code's, and must not vouch for the old ones.
    cs.sweep(channels=DRAWS[8:], checkpoint=tmp_path / "c", **arguments)
    with pytest.warns(cs.CvxsecWarning, match="'mine' gave other results"):
        resumed = cs.sweep(channels=DRAWS[1:], checkpoint=tmp_path / "c", **arguments)
    pd.testing.assert_frame_equal(resumed, cs.sweep(channels=DRAWS[1:], **arguments))
    with quiet():
        left_out = cs.sweep(channels=DRAWS[:1], checkpoint=tmp_path / "c", **arguments)
    pd.testing.assert_frame_equal(left_out, cs.sweep(channels=DRAWS[:1], **arguments))


def test_an_unchanged_scheme_costs_a_few_rows_and_says_what_it_took_on_trust(tmp_path):
    calls = []

    def scheme(problem):
        calls.append(problem)
        return problem.solve("direct")

    first = cs.sweep(build, DRAWS, GRID, [scheme], checkpoint=tmp_path / "c")
    with pytest.warns(cs.CvxsecWarning, match="'scheme'.*other 3[5-7] come from the checkpoint") as caught:
        second = cs.sweep(build, DRAWS, GRID, [scheme], checkpoint=tmp_path / "c")
    assert 43 <= len(calls) <= 45 and caught[0].filename == __file__
    pd.testing.assert_frame_equal(first, second)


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
