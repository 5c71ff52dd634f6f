"""Large systems, where signals share their factors and the bound waits until it is read."""

import pickle

import numpy as np
import pytest

import cvxsec as cs
from benchmarks.large import wmmse_on_gram


def large(seed=1, antennas=48, receivers=(1,) * 32, spies=None, db=20, **changes):
    (channel,) = cs.rayleigh(antennas, list(receivers), spies, seed=seed)
    return cs.Problem(
        channel, np.linspace(1, 0.5, len(receivers)), cs.db(db), **{"precoding": "linear"} | changes
    )


@pytest.mark.parametrize("db", [0, 20, 60])
def test_one_start_meets_wmmse(db):
    solution, rival = (problem := large(db=db)).solve(starts=1), wmmse_on_gram(problem)
    assert solution.status == "converged" and rival * (1 - 1e-7) <= solution.value <= 1.01 * rival


@pytest.mark.parametrize("sizes", [{}, {"receivers": (2,) * 16, "spies": 2}, {"antennas": 24, "db": 40}])
def test_dirty_paper_coding_is_proved(sizes):
    assert large(precoding="dpc", **sizes).solve().status == "optimal"


def test_no_stream_is_missing_after_a_start_without_most():
    problem = large(db=0)
    H, w = np.concatenate(problem.channel.receivers), problem.weights
    solution = problem.solve(init=[np.eye(48) / 48 * (k == 0) for k in range(32)], starts=1)
    heard = np.einsum("ji,kil,jl->jk", H, solution.covariances, H.conj()).real
    total = 1 + heard.sum(axis=1)
    slopes = w / total - (1 - np.eye(32)) * w / (total - heard.diagonal())
    gradients = np.einsum("ji,kj,jl->kil", H.conj(), slopes, H)
    assert np.linalg.eigvalsh(gradients).max() == pytest.approx(solution.power_price, rel=1e-6)
    assert 10 < np.count_nonzero(solution.rates) < 32


@pytest.mark.parametrize("changes", [{}, {"spies": 2, "constraints": [cs.PerAntennaPower(2.5)]}])
def test_the_late_bound_is_that_of_dirty_paper_coding(changes, tmp_path):
    problem = large(**changes)
    solution, capacity = problem.solve(starts=1), problem.replace(precoding="dpc").solve().value
    cs.save(pickle.loads(pickle.dumps(solution)), tmp_path / "a.npz")
    assert solution.bound == pytest.approx(capacity, rel=2e-6) and solution.bound >= capacity * (1 - 1e-9)
    assert (
        cs.load_solution(tmp_path / "a.npz").bound
        == solution.bound
        == pytest.approx(solution.value + solution.gap)
    )


def test_a_bound_that_can_close_does_not_wait():
    orthogonal = cs.Channel(list(np.fft.fft(np.eye(32))[:24] * np.linspace(1, 2, 24)[:, None]))
    assert cs.Problem(orthogonal, power=10, precoding="linear").solve().status == "optimal"


def test_a_batch_of_large_and_small_keeps_its_order():
    problems = [large(1), large(2, 4, (1, 1)), large(3)]
    together, alone = cs.solve_many(problems, starts=1), [x.solve(starts=1) for x in problems]
    np.testing.assert_allclose(
        *([(x.value, x.bound) for x in each] for each in (together, alone)), rtol=1e-13
    )
