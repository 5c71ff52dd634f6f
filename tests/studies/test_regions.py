from itertools import permutations

import numpy as np
import pytest

import cvxsec as cs
from tests.helpers import EXAMPLE1, EXAMPLE3, random_channel


def has_point(region, rates):
    return np.abs(region.rates - rates).max(axis=1).min() < 1e-6


def test_example_1():
    region = cs.rate_region(EXAMPLE1)
    assert (
        region.rates.shape == region.weights.shape == (101, 2) and (region.table["status"] == "optimal").all()
    )
    corners = np.array([[0.833418, 0.764270], [0.532387, 1.065301]])
    assert has_point(region, corners[0]) and has_point(region, corners[1])
    assert (np.diff(region.rates[:, 0]) >= -1e-9).all()
    assert region.contains(corners.mean(axis=0) - 1e-6) and not region.contains(corners.mean(axis=0) + 1e-4)
    between = cs.Problem(EXAMPLE1.channel, [0.613, 0.387], 1).solve("direct").rates
    assert region.contains([between, 1.0001 * between, [0, 0], [-0.1, 0]]).tolist() == [
        True,
        False,
        True,
        False,
    ]


def test_points_go_where_the_boundary_bends():
    # With one weak receiver, the whole bend lies in a small range of weights.
    channel = cs.Channel(EXAMPLE1.channel.receivers, noise=[1, 30])
    region = cs.rate_region(cs.Problem(channel, power=1), 41)
    probes = cs.solve_many(cs.Problem(channel, [w, 1 - w], 1) for w in np.linspace(0, 1, 301))
    even = np.array([probe.rates for probe in probes[::7]])

    def worst_miss(points):
        return max(probe.weighted_sum_rate - (points @ probe.problem.weights).max() for probe in probes)

    assert worst_miss(region.rates) < 0.25 * worst_miss(even)


def test_every_corner_of_a_three_way_tie():
    region = cs.rate_region(EXAMPLE3, 30)
    for order in permutations(range(3)):
        assert has_point(region, cs.Problem(EXAMPLE3.channel, None, 1, order=order).solve("direct").rates)
    assert region.contains([0.4053] * 3) and not region.contains([0.4054] * 3)


def test_a_fixed_order_is_kept():
    region = cs.rate_region(cs.Problem(EXAMPLE1.channel, power=1, order=[1, 0]), 11)
    assert set(region.table["order"]) == {(1, 0)} and not region.contains([0.833, 0.764])


def test_under_a_limit_on_one_receiver_each_point_has_the_best_order():
    region = cs.rate_region(EXAMPLE1.subject_to(cs.PerReceiverPower({0: 0.05})), 9)
    for solution in region.solutions:
        assert (
            solution.weighted_sum_rate
            >= cs.compare_orders(solution.problem)["weighted_sum_rate"].max() - 1e-8
        )


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_regions_are_convex_and_shrink_as_the_eavesdropper_grows(count):
    channel = random_channel(np.random.default_rng(count), count, 3)
    caps = [cs.PerAntennaPower(1.0)] * (count == 2)
    weak, strong = (
        cs.rate_region(cs.Problem(cs.Channel(channel.receivers, x * channel.eavesdropper), None, 2, caps), 25)
        for x in (0.5, 1)
    )
    own = np.vecdot(weak.weights, weak.rates)[:, None]
    assert (weak.weights @ weak.rates.T <= own + 1e-8).all()
    assert (weak.weights @ strong.rates.T < own).all()
    assert weak.contains(strong.rates[::6]).all()


def test_a_region_without_secrecy_is_the_origin():
    region = cs.rate_region(cs.Problem(cs.examples.example2(10), power=1), 9)
    assert not region.rates.any() and region.contains([0, 0]) and not region.contains([1e-6, 0])


def test_a_weak_receiver_is_judged_on_its_own_scale():
    problem = cs.Problem(cs.Channel([[1, 0], [0, 5e-3]]), power=1)
    region, most = cs.rate_region(problem, 11), np.log1p(2.5e-5)
    assert region.contains([[0, most], [0, 1.0001 * most], [0, -1e-8]]).tolist() == [True, False, False]
    assert region.contains([[np.log(1.5), x * np.log1p(1.25e-5)] for x in (0.9999, 1.0001)]).tolist() == [
        True,
        False,
    ]
