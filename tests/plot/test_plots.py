import subprocess
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import cvxsec as cs
from benchmarks.references import on_street, overheard_in_doubt, street
from tests.hardware import KINDS, movable
from tests.helpers import EXAMPLE1, EXAMPLE3


@pytest.fixture(autouse=True)
def style_is_left_alone():
    before = dict(matplotlib.rcParams)
    yield
    plt.close("all")
    assert dict(matplotlib.rcParams) == before


def test_import_does_not_load_matplotlib():
    script = (
        "import sys, cvxsec; print('matplotlib' in sys.modules); cvxsec.plot.region; "
        "print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False", "True"]


def test_a_beam_pattern_peaks_where_the_power_is_sent():
    problem = cs.Problem(cs.Channel([cs.steering(8, 0.5)]), power=2, known_signal=True)
    (line,) = cs.plot.beampattern(problem.solve(), unit="linear").lines
    assert line.get_xdata()[line.get_ydata().argmax()] == pytest.approx(np.degrees(0.5), abs=0.2)
    assert line.get_ydata().max() == pytest.approx(16, rel=1e-3)
    sensing = problem.subject_to(cs.TraceInverse(64)).solve()
    labels = cs.plot.beampattern(sensing, marks=[0.5]).get_legend_handles_labels()[1]
    assert labels == ["total", "receiver 0", "known signal"]


def test_regions(tmp_path):
    region = cs.rate_region(EXAMPLE1, 15)
    ax = cs.plot.region(
        {"a": region, "b": cs.rate_region(cs.Problem(cs.examples.example2(10), power=1), 5)}, unit="bits"
    )
    assert cs.plot.region(region, ax=ax, unit="bits", label="c") is ax and "bits" in ax.get_xlabel()
    assert ax.lines[0].get_xdata().max() == pytest.approx(region.rates[:, 0].max() / np.log(2))
    assert len({line.get_linestyle() for line in ax.lines}) == 3
    solid = cs.plot.region(cs.rate_region(EXAMPLE3, 30))
    solid.figure.savefig(tmp_path / "a.pdf")
    assert "nats" in solid.get_zlabel()
    with pytest.raises(cs.InvalidInputError, match="2-D"):
        cs.plot.region(region, ax=solid)
    with pytest.raises(cs.InvalidInputError, match="unit"):
        cs.plot.region(region, unit="dB")


def test_convergence_shows_both_stages_and_the_bound():
    ax = cs.plot.convergence(EXAMPLE1.solve())
    assert ax.get_legend_handles_labels()[1] == ["bsmm on clarabel", "direct", "upper bound"]
    assert ax.lines[1].get_ydata()[-1] == pytest.approx(0.829350, abs=1e-6)


SEARCHES = {
    "street": on_street(street(2)),
    "two bits": on_street(street(2, bits=2)),
    "ball": overheard_in_doubt(1),
    "outage": overheard_in_doubt(1, 0.05),
    "caps": cs.Problem(
        cs.rayleigh(4, [1] * 3, 1)[0], constraints=[cs.PerAntennaPower(3)], precoding="linear"
    ),
    "least power": EXAMPLE3.replace(weights=None, objective=cs.MinPower()).subject_to(cs.MinRates(0.3)),
}


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_climbs_from_its_start_to_its_answer_and_never_dips(name):
    solution = SEARCHES[name].solve("direct")
    curve = cs.plot.convergence(solution).lines[0].get_ydata()
    gains = np.diff(curve) * (-1 if name == "least power" else 1)
    assert curve[-1] == solution.value and gains.min() >= 0 and gains.sum() > 1e-3 * solution.value


def test_bars():
    heights = [bar.get_height() for bar in cs.plot.orders(cs.compare_orders(EXAMPLE3)).patches]
    assert heights[::5] == pytest.approx([0.419149, 0.456015], abs=1e-6)
    bars = cs.plot.power_allocation(
        EXAMPLE3.subject_to(cs.PerAntennaPower([0.3, 0.7])).solve("direct"), unit="mW"
    ).patches
    assert [bar.get_y() + bar.get_height() for bar in bars[-2:]] == pytest.approx([300, 700])


def test_sweep_curves():
    def build(channel, power_dbm, w):
        return cs.Problem(channel, [w, 1], cs.dbm(power_dbm))

    table = cs.sweep(build, cs.rayleigh(2, [1, 1], 1, draws=4), {"power_dbm": [40, 20, 30], "w": [1, 2]})
    for data in table, cs.summarize(table):
        ax = cs.plot.sweep(data)
        assert ax.get_xlabel() == "Power (dBm)" and ax.get_legend_handles_labels()[1] == [
            "optimal, w = 1",
            "optimal, w = 2",
        ]
        np.testing.assert_allclose(
            ax.lines[0].get_ydata(), table.query("w == 1").groupby("power_dbm")["weighted_sum_rate"].mean()
        )
        assert len(ax.collections) == 2


@pytest.mark.parametrize("name", ["star", "active", "groups"])
def test_a_surface_shows_its_moduli(name):
    solution = KINDS[name][0](1).solve(starts=1)
    ax = cs.plot.surface(solution)
    drawn = (
        ax.images[0].get_array().compressed() if ax.images else np.abs([x.get_height() for x in ax.patches])
    )
    np.testing.assert_allclose(
        np.sort(drawn[drawn > 0]), np.sort(np.abs(solution.coefficients), None), atol=1e-12
    )
    with pytest.raises(cs.InvalidInputError, match="MovableChannel"):
        cs.plot.positions(solution)


def test_antennas_are_drawn_where_they_are():
    solution = cs.Problem(movable(1), power=1).solve(starts=1)
    discs = [x.center[0] for x in cs.plot.positions(solution).patches if hasattr(x, "radius")]
    assert discs == pytest.approx(solution.positions[:, 0])


def test_a_map_shows_each_site_and_each_open_link():
    sites = cs.Site((0, 0)), [cs.Site((9, 0), radius=2)], [cs.Site((5, 5))]
    scene = cs.Scene(*sites, listeners={"_$a^$": cs.Site((1, 4, 2))}, direct=[cs.Link(2), None, cs.Link(2)])
    ax = cs.plot.scene(scene, draw=3)
    ax.figure.canvas.draw()
    marks, labels = ax.get_legend_handles_labels()
    assert labels[:3] == ["transmitter", "receivers", "eavesdroppers"] and len(ax.lines) == 4 + 2
    np.testing.assert_allclose(
        [x.get_xydata()[0] for x in marks], [x[:2] for x in scene.positions(3).values()]
    )


@pytest.mark.parametrize(("spies", "noun"), [([1], "secrecy rate"), ([], "rate")])
def test_axes_say_secrecy_where_there_is_an_eavesdropper(spies, noun, tmp_path):
    draws = cs.rayleigh(3, [1, 1], spies, draws=2)
    problem = cs.Problem(draws[0], power=1)
    for _ in "solved", "resumed":
        table = cs.sweep(lambda x, p: cs.Problem(x, power=p), draws, {"p": [1, 2]}, checkpoint=tmp_path / "a")
        assert cs.plot.sweep(cs.summarize(table)).get_ylabel() == f"Mean weighted sum {noun} (nats/s/Hz)"
    labels = [
        cs.plot.cdf(table).get_xlabel(),
        cs.plot.convergence(problem.solve()).get_ylabel(),
        cs.plot.orders(cs.compare_orders(problem)).get_ylabel(),
    ]
    assert set(labels) == {f"Weighted sum {noun} (nats/s/Hz)"}
    assert cs.plot.region(cs.rate_region(problem, 5)).get_xlabel().startswith(noun.capitalize())
