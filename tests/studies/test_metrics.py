"""Variants, metrics, units, clipping and outage."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import cvxsec as cs
from cvxsec.studies import sweep_work
from tests.helpers import quiet

DRAWS, GRID, WEIGHTS = cs.rayleigh(2, [1, 1], 2, draws=8), {"power": [1, 10]}, np.array([2, 0.5])


def build(channel, power):
    return cs.Problem(channel, WEIGHTS, power)


def run(schemes=("optimal", "uniform_power"), build=build, **options):
    with quiet():
        return cs.sweep(build, DRAWS, GRID, schemes, **options)


@pytest.fixture(scope="module")
def table():
    return run()


@pytest.fixture
def batches(monkeypatch):
    sizes, solve_all = [], sweep_work.solve_all
    monkeypatch.setattr(
        sweep_work, "solve_all", lambda x, options: sizes.append(len(x)) or solve_all(x, options)
    )
    yield sizes
    plt.close("all")


def test_variants_are_batched_and_share_a_checkpoint_with_the_problem_itself(tmp_path, batches):
    schemes = {
        "dpc": "optimal",
        "linear": {"precoding": "linear"},
        "capped": lambda x: x.subject_to(cs.PerAntennaPower(0.4)),
    }
    found = run(schemes, checkpoint=tmp_path / "a", starts=1)
    first = build(DRAWS[0], 1)
    alone = [first, first.replace(precoding="linear"), first.subject_to(cs.PerAntennaPower(0.4))]
    np.testing.assert_allclose(
        found["weighted_sum_rate"][:3], [x.value for x in cs.solve_many(alone, starts=1)]
    )
    assert batches == [12] * 4
    run(
        ["optimal"],
        lambda *x, **y: build(*x, **y).replace(precoding="linear"),
        checkpoint=tmp_path / "a",
        starts=1,
    )
    assert batches == [12] * 4
    run({"linear": {"precoding": "linear", "streams": 1}}, checkpoint=tmp_path / "a", starts=1)
    assert batches[4:] == [16]


def test_a_metric_gets_the_result_that_the_row_reports():
    metrics = {"first": lambda x: x.rates[0], "order": lambda x: x.order, "kind": lambda x: type(x).__name__}
    found = run(metrics=metrics)
    assert found["first"].equals(found["rate_0"]) and set(found["order"]) == {(0, 1)}
    assert cs.summarize(found, "first", by="kind")["kind"].tolist() == ["Solution", "Design"] * 2

    def estimated(channel, power):
        return cs.Problem(cs.perturb(channel, 0.1), power=power, precoding="linear")

    judged = run(["optimal"], estimated, metrics=metrics, evaluate_on_draw=True, starts=1)
    assert judged["first"].equals(judged["rate_0"])


def test_a_metric_that_fails_costs_only_its_cell():
    with pytest.warns(cs.CvxsecWarning, match="'price' is NaN in 16 rows.*AttributeError"):
        found = cs.sweep(
            build, DRAWS, GRID, ["optimal", "time_division"], metrics={"price": lambda x: x.power_price}
        )
    assert found["price"][::2].notna().all() and found["sum_rate"].notna().all()


def test_a_checkpoint_never_gives_a_missing_or_a_changed_metric(tmp_path, batches):
    options = {"schemes": ["optimal"], "checkpoint": tmp_path / "a"}
    run(**options)
    first = run(metrics={"m": lambda x: x.sum_rate}, **options)
    assert first["m"].equals(first["sum_rate"]) and batches == [16, 16]
    assert run(metrics={"m": lambda x: x.sum_rate}, **options).equals(first) and 0 < sum(batches[2:]) <= 5
    np.testing.assert_allclose(run(metrics={"m": lambda x: 2 * x.sum_rate}, **options)["m"], 2 * first["m"])
    assert "m" not in run(**options)


def test_units_clipping_and_outage(table, tmp_path):
    rates = table[["rate_0", "rate_1"]].to_numpy()
    assert (rates < 0).any() and ((rates < 0).sum(axis=1) == 1).any()
    bits = (np.maximum(rates, 0) @ WEIGHTS / np.log(2)).reshape(8, 4)
    table.to_csv(tmp_path / "a.csv")
    for rows in table, pd.read_csv(tmp_path / "a.csv"):
        for value in "weighted_sum_rate", "objective_value":
            summary = cs.summarize(rows, value, unit="bits", clip=True, below=0.5)
            np.testing.assert_allclose(summary["mean"], bits.mean(axis=0))
            np.testing.assert_allclose(summary["outage"], (bits < 0.5).mean(axis=0))
    np.testing.assert_allclose(
        cs.summarize(table, "sum_rate", clip=True)["mean"], rates.clip(0).sum(1).reshape(8, 4).mean(0)
    )
    assert cs.summarize(table, "power_used", unit="bits")["mean"].equals(
        cs.summarize(table, "power_used")["mean"]
    )
    assert "outage" not in cs.summarize(table)
    assert "outage_share" in cs.summarize(table.rename(columns={"power": "outage"}), below=1)


def test_another_objective_is_converted_only_if_it_is_known():
    fair = run(["optimal"], lambda *x, **y: build(*x, **y).replace(objective=cs.MaxMin()), starts=1)
    nats, bits = (cs.summarize(fair, "objective_value", unit=x)["mean"] for x in ("nats", "bits"))
    np.testing.assert_allclose(bits * np.log(2), nats)
    with pytest.raises(cs.InvalidInputError, match="does not say what its objective is"):
        cs.summarize(pd.DataFrame(fair.to_dict()), "objective_value", unit="bits")


def test_bad_arguments_are_named(table):
    for call, text in [
        (lambda: run(metrics={"gap": abs}), "'gap'"),
        (lambda: run(metrics={"power": abs}), "'power'"),
        (lambda: run(metrics=[abs]), "dict of functions"),
        (lambda: run({"a": {"precode": "linear"}}), "Unknown argument 'precode'"),
        (lambda: run([{"precoding": "linear"}]), "needs a label"),
        (lambda: cs.summarize(table, unit="bytes"), "unit"),
        (lambda: cs.summarize(table, below="1"), "below"),
        (lambda: cs.summarize(table, "power_used", clip=True), "clip acts on rates"),
        (lambda: cs.summarize(table, "status"), "one number in each row"),
        (lambda: cs.plot.sweep(cs.summarize(table), clip=True), "need the draws"),
    ]:
        with pytest.raises(cs.InvalidInputError, match=text):
            call()


def test_a_summary_in_bits_is_not_converted_twice(table, batches):
    summaries = table, cs.summarize(table), cs.summarize(table, unit="bits")
    axes = [cs.plot.sweep(x, unit="bits") for x in summaries] + [cs.plot.sweep(summaries[2])]
    for ax in axes:
        np.testing.assert_allclose(ax.lines[0].get_ydata(), summaries[2]["mean"][::2])
        assert "bits" in ax.get_ylabel()
    outage = cs.plot.sweep(table, below=0.3, unit="bits")
    assert (
        outage.lines[1].get_ydata().tolist()
        == cs.summarize(table, unit="bits", below=0.3)["outage"][1::2].tolist()
    )


def test_the_cdf_steps_through_every_draw(table, batches):
    ax = cs.plot.cdf(table, unit="bits")
    own = table.query("scheme == 'optimal' and power == 1")["weighted_sum_rate"]
    np.testing.assert_allclose(
        ax.lines[0].get_xydata()[1:].T, [np.sort(own) / np.log(2), np.arange(1, 9) / 8]
    )
    assert (len(ax.lines), ax.lines[0].get_label()) == (4, "optimal, power = 1")


@pytest.mark.parametrize("has_layout", [True, False])
def test_a_legend_covers_no_curve_even_in_a_crowded_plot(has_layout, batches):
    values = np.random.default_rng(0).random(8 * 30)
    rows = pd.DataFrame({"x": np.tile(np.arange(30), 8), "scheme": np.repeat(list("abcdefgh"), 30)})
    rows = rows.assign(weighted_sum_rate=values, status="optimal", achievable=True)
    ax = cs.plot.sweep(rows, ax=None if has_layout else plt.subplots()[1])
    ax.figure.canvas.draw()
    box, whole = ax.get_legend().get_window_extent(), ax.figure.bbox
    for line in ax.lines:
        between = np.linspace(0, 29, 2000)
        assert not box.count_contains(
            ax.transData.transform(np.c_[between, np.interp(between, *line.get_data())])
        )
    assert whole.contains(*box.min) and whole.contains(*box.max)
    assert not box.overlaps(ax.xaxis.label.get_window_extent())
