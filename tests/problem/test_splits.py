"""`cs.split` as a share of time or power, against searches along the share in NumPy."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import cvxsec as cs

ONE = cs.Channel([[1.0]])
# Each is a rate from two shares and the received power. `log` is cvxsec's, which takes numbers too.
RATES = {
    "switching": lambda a, b, p: b * cs.log(1 + a * p),
    "harvest, then send": lambda a, b, p: b * cs.log(1 + a * p / b),
    "the same, reversed": lambda a, b, p: a * cs.log(1 + b * p / a),
    "two hops": lambda a, b, p: cs.minimum([a * cs.log(1 + p), b * cs.log(1 + p / 4)]),
    "roots": lambda a, b, p: cs.sqrt(a * b) * cs.log(1 + p),
    "power splitting": lambda a, b, p: cs.log(1 + a * p / (0.1 * a + 1)) * b**2,
    "two peaks": lambda a, b, p: cs.log(1 + p) * (a**6 * b + 0.7 * a * b**6),
}


def best(rate, power):
    def loss(a):
        found = rate(a, 1 - a, power)
        return -(found if np.isscalar(found) else found.low)

    a = min(np.linspace(0, 1, 2001)[1:-1], key=loss)
    bounds = max(a - 5e-4, 1e-12), min(a + 5e-4, 1 - 1e-12)
    near = minimize_scalar(lambda x: loss(a + x), bounds=np.subtract(bounds, a), options={"xatol": 1e-13})
    return -near.fun


@pytest.mark.parametrize("name", RATES)
@pytest.mark.parametrize(("power", "noise"), [(10, 1), (0.1, 1), (1e4, 1), (1e-11, 1e-12)])
def test_a_time_share(name, power, noise):
    channel, rate = cs.Channel([[1.0]], noise=noise), RATES[name]
    model = cs.Model(lambda nodes, _, x: [rate(*cs.split(1, 2), nodes[0].power(x[0]) / noise)])
    goal = cs.Maximize(lambda s: rate(*cs.split(1, 2), s.receivers[0].sinr(s.signals)))
    for problem in (
        cs.Problem(channel, power=power, model=model),
        cs.Problem(channel, power=power, objective=goal),
    ):
        found = problem.solve()
        assert found.status == "converged" and found.value == pytest.approx(
            best(rate, power / noise), rel=1e-6
        )
        assert problem.evaluate(found).value == pytest.approx(found.value, rel=1e-9)


@pytest.mark.parametrize("name", ["switching", "harvest, then send", "two hops"])
def test_the_least_power_with_a_time_share(name):
    rate = RATES[name]
    model = cs.Model(lambda nodes, _, x: [rate(*cs.split(1, 2), nodes[0].power(x[0]))])
    floor = cs.Require(lambda s: rate(*cs.split(1, 2), s.receivers[0].power()) >= best(rate, 10))
    for stated in {"model": model, "constraints": [cs.MinRates(best(rate, 10))]}, {"constraints": [floor]}:
        assert cs.Problem(ONE, objective=cs.MinPower(), **stated).solve().value == pytest.approx(10, rel=1e-5)


@pytest.mark.parametrize("count", [2, 5])
def test_receivers_that_take_turns(count):
    """Each has the power for its whole turn, so the fair shares make t_k log(1 + g_k P) equal."""
    gains = np.arange(1.0, count + 1)

    def in_turns(nodes, _, x):
        return [t * node.information(x[0]) for t, node in zip(cs.split(1, count), nodes)]

    model = cs.Model(in_turns, signals=1)
    found = cs.Problem(
        cs.Channel([[g**0.5] for g in gains]), power=10, model=model, objective=cs.MaxMin()
    ).solve()
    assert found.value == pytest.approx(1 / (1 / np.log1p(10 * gains)).sum(), rel=1e-6)


@pytest.mark.parametrize("power", [100, None])
@pytest.mark.parametrize("floors", [(10, 10), (1, 30, 0.01), (1e-3, 1e-3)])
def test_floors_on_the_parts_of_a_power(floors, power):
    limit = cs.Require(
        lambda s: [x >= y for x, y in zip(cs.split(s.receivers[0].power(), len(floors)), floors)]
    )
    found = cs.Problem(ONE, power=power, objective=cs.MinPower(), constraints=[limit]).solve()
    assert found.value == pytest.approx(sum(floors), rel=1e-6)


def test_a_batch_of_time_shares():
    rate = RATES["harvest, then send"]
    model = cs.Model(lambda nodes, _, x: [rate(*cs.split(1, 2), nodes[0].power(x[0]))])
    draws = cs.rayleigh(3, [1], draws=4, seed=5)
    found = cs.solve_many([cs.Problem(x, power=3, model=model) for x in draws])
    expected = [best(rate, 3 * np.linalg.norm(x.receivers[0]) ** 2) for x in draws]
    assert [x.value for x in found] == pytest.approx(expected, rel=1e-6)


def test_power_splitting_at_two_receivers():
    """The value is from an independent solver."""
    r = np.random.RandomState(1)
    rows = [(r.randn(1, 4) + 1j * r.randn(1, 4)) / np.sqrt(2) for _ in range(2)]

    def decodes_and_harvests(s):
        for node, own, other in zip(s.receivers, s.signals, s.signals[::-1]):
            decoded, harvested = cs.split(1, 2)
            yield decoded * node.power(own) / (decoded * (node.power(other) + 0.1) + 1) >= 10
            yield harvested * node.power() >= 5

    limits = [cs.Require(decodes_and_harvests)]
    found = cs.Problem(
        cs.Channel(rows), precoding="linear", objective=cs.MinPower(), constraints=limits
    ).solve()
    assert found.value == pytest.approx(8.82953, rel=1e-5)
