"""A sweep's table says only what is so."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import cvxsec as cs

DRAWS = cs.rayleigh(3, [2, 1], 1, draws=4)


def build(channel, power=1, weights=(0.6, 0.4)):
    return cs.Problem(channel, weights, power)


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (lambda p: build(p.channel, 10).solve("direct"), "breaks power <= 1"),
        (lambda p: cs.baselines.time_division(build(p.channel, 10)), "breaks power <= 1"),
        (lambda p: build(DRAWS[0]).solve("direct"), "another channel"),
        (
            lambda p: build(cs.Channel(p.channel.receivers, p.channel.eavesdropper, 0.1)).solve("direct"),
            "another channel",
        ),
        (lambda p: build(p.channel, weights=(6, 4)).solve("direct"), "other weights"),
    ],
)
def test_a_scheme_that_answers_another_problem_is_named_once(scheme, message, tmp_path):
    for _ in "computed", "resumed":
        with pytest.warns(cs.CvxsecWarning) as caught:
            table = cs.sweep(
                build, DRAWS, schemes={"cheat": scheme, "ours": "optimal"}, checkpoint=tmp_path / "c"
            )
        (text,) = [str(x.message) for x in caught if "checkpoint" not in str(x.message)]
        assert "'cheat'" in text and message in text and "ours" not in text
        assert table["weighted_sum_rate"].notna().all()


def through_a_variable(Q):
    t = cp.Variable()
    return [cp.norm(sum(Q), "fro") <= t, t <= 0.3]


@pytest.mark.parametrize(
    "limit", [cs.PerAntennaPower(0.2), lambda Q: cp.norm(sum(Q), "fro") <= 0.3, through_a_variable]
)
def test_a_scheme_that_drops_a_constraint(limit):
    def limited(channel):
        return build(channel).subject_to(limit)

    cs.sweep(
        limited,
        DRAWS[:1],
        schemes=[
            lambda p: p.solve(),
            lambda p: cs.max_min_rate(p) if isinstance(limit, cs.PerAntennaPower) else p.solve(),
        ],
    )
    with pytest.warns(cs.CvxsecWarning, match="that breaks"):
        cs.sweep(limited, DRAWS[:1], schemes=[lambda p: build(p.channel).solve("direct")])


def test_joined_tables_are_not_pooled_in_silence():
    low, high = (cs.sweep(lambda channel, p=power: build(channel, p), DRAWS) for power in (1, 10))
    joined = pd.concat([low.assign(run="low"), high.assign(run="high")])
    with pytest.warns(cs.CvxsecWarning, match="twice.*by='run'"):
        cs.summarize(joined)
    with pytest.warns(cs.CvxsecWarning, match="twice.*add a column"):
        cs.summarize(pd.concat([low, high]))
    means = [table["weighted_sum_rate"].mean() for table in (low, high)]
    assert cs.summarize(joined, by="run")["mean"].tolist() == pytest.approx(means)


def test_a_grid_value_listed_twice_counts_once():
    with pytest.warns(cs.CvxsecWarning, match="twice"):
        summary = cs.summarize(cs.sweep(build, DRAWS, {"power": [1, 1]}))
    pd.testing.assert_frame_equal(summary, cs.summarize(cs.sweep(build, DRAWS, {"power": [1]})))


@pytest.mark.parametrize(
    "values",
    [
        [[1, [2, 3]], [[4], 5]],
        [{0: 0.1}, {0: [1, 2], 1: 3}],
        [{1}, {1, 2}],
        [np.eye(2), None],
        [pd.Series([1]), 2],
    ],
    ids=["ragged", "dict", "set", "mixed", "unhashable"],
)
def test_any_grid_value_can_be_summarised_and_drawn(values):
    table = cs.sweep(
        lambda channel, power, other: build(channel, power), DRAWS, {"power": [1, 2], "other": values}
    )
    assert cs.summarize(table)["count"].tolist() == [4] * 4
    assert len(cs.plot.sweep(table).lines) == 2 and len(cs.plot.sweep(table, "other").lines) == 2
    plt.close("all")


def test_only_rates_are_drawn_in_bits():
    table = cs.sweep(build, DRAWS, {"power": [1, 2]}).assign(seconds=3.0)
    for data, value in (table, "seconds"), (cs.summarize(table, "seconds"), None):
        ax = cs.plot.sweep(data, value=value, unit="bits")
        assert list(ax.lines[0].get_ydata()) == [3, 3] and ax.get_ylabel() == "Mean seconds"
    ax = cs.plot.sweep(table, value="rate_0", unit="bits")
    assert ax.lines[0].get_ydata()[0] == pytest.approx(table.query("power == 1")["rate_0"].mean() / np.log(2))
    plt.close("all")


def test_a_printed_summary_shows_its_means():
    grid = {"transmit_power": [1], "spare_antennas": [0], "scattering": [0]}
    table = cs.sweep(lambda x, **_: cs.Problem(x, power=1), cs.rayleigh(2, [1], 1, draws=3), grid)
    with pd.option_context("display.max_columns", 6):
        assert str((summary := cs.summarize(table).round(3))["mean"][0]) in str(summary)


def test_time_division_of_a_model_is_refused_before_any_solve(monkeypatch):
    model = cs.Model(lambda receivers, _, x: [receivers[0].information(x[0])], 1)
    monkeypatch.setattr("cvxsec.problem.runner.Runner.run", None)
    with pytest.raises(cs.InvalidInputError, match="time_division is defined for the built-in models"):
        cs.sweep(
            lambda x: cs.Problem(x, power=1, model=model),
            cs.rayleigh(2, [1]),
            None,
            ["optimal", "time_division"],
        )
