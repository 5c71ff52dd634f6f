"""A user's function of parameters: its errors, its units, and the data that it reads."""

import dataclasses
import functools
import pickle
import sys
import threading
import types
from collections import namedtuple

import numpy as np
import pytest

import cvxsec as cs
from tests.helpers import gaussian, quiet

SPREAD = gaussian(np.random.default_rng(0), 20, 1, 2)


def turned(angle):
    u = np.array([np.cos(angle), np.sin(angle)])
    return np.outer(u, u)


# Each is an eavesdropper whose error follows x, and is 0 or of another shape at x = 0.
SPIES = {
    "ball": lambda x: cs.Ball([0.2, 0.3], 3 * x**2),
    "fading": lambda x: cs.Fading([0.2, 0.3], 9 * x**4),
    "outage": lambda x: cs.Fading([0.2, 0.3], x**4, outage=0.1),
    "draws": lambda x: cs.Fading.from_draws([0.2, 0.3] + 3 * x**2 * SPREAD),
    "draws that turn": lambda x: cs.Fading.from_draws([0, 0.3] + SPREAD @ turned(2 * x + 0.3), outage=0.1),
    "ball that turns": lambda x: cs.Ball([0, 0.3], 0.9, correlation=turned(2 * x + 0.3) + 1e-3 * np.eye(2)),
    "fading that turns": lambda x: cs.Fading([0, 0.3], 0.8, turned(2 * x + 0.3)),
}


def along(function, xs, **arguments):
    return [x.value for x in cs.solve_many([cs.Problem(function([x]), **arguments) for x in xs])]


@pytest.mark.parametrize("name", SPIES)
def test_an_error_of_any_size_and_shape(name):
    def channel(x):
        return cs.Channel([[1 + x[0], 0.5]], SPIES[name](x[0]), noise=2.0)

    problem = cs.Problem(cs.ParametricChannel(channel, [0.0], [(-1, 1)]), power=20)
    found = problem.solve()
    assert found.value == pytest.approx(problem.evaluate(found).value, rel=1e-9)
    # Designs on samples differ by their noise.
    slack = 1e-4 if "ball" in name or name == "draws" else 5e-3
    assert found.value >= max(along(channel, np.linspace(-1, 1, 21), power=20)) * (1 - slack)


@pytest.mark.parametrize(
    "arguments", [{"constraints": [cs.InterferenceLimit([1, 1j, 1], 0)]}, {"hybrid": cs.Hybrid(2)}]
)
def test_an_error_that_turns_on_carriers_under_a_null_or_behind_shifters(arguments):
    def channel(x):
        u = np.array([np.cos(x[0]), 1j * np.sin(x[0]), 0.5])
        spies = cs.Ball([0, 0.3, 0.1], x[0], correlation=np.outer(u, u.conj())), np.array([0.1, 0, 0.2])
        return cs.Multicarrier([cs.Channel([[1 + x[0], 0.5, 1j]], spy) for spy in spies])

    found = cs.Problem(cs.ParametricChannel(channel, [0.0], [(0, 2)]), power=10, **arguments).solve()
    assert found.value >= max(along(channel, np.linspace(0, 2, 11), power=10, **arguments)) * (1 - 1e-3)


def test_a_warden_whose_error_is_0_at_the_start():
    def channel(x):
        return cs.Channel([[1 + 3 * x[0], 0]], listeners={"warden": cs.Ball([0.1, 1], x[0] ** 2)})

    covert = {"power": 10, "constraints": [cs.Covert("warden", 0.1, 10)]}
    found = cs.Problem(cs.ParametricChannel(channel, [0.0], [(0, 1)]), **covert).solve()
    assert cs.Problem(channel(found.parameters), **covert).evaluate(found.covariances).feasible
    assert found.value >= max(along(channel, np.linspace(0, 1, 21), **covert)) * (1 - 1e-3)


def test_dirty_paper_coding_is_refused_only_where_a_receiver_is_in_doubt():
    def problem(size):
        def channel(x):
            return cs.Channel([cs.Ball([1 + x[0], 0], size * x[0]), [0, 1]])

        return cs.Problem(cs.ParametricChannel(channel, [0.0], [(0, 1)]), power=10)

    assert problem(0).solve().parameters == pytest.approx([1], abs=1e-4)
    with pytest.raises(cs.InvalidInputError, match="cancels only what it knows"):
        problem(0.1).solve()


@pytest.mark.parametrize("unit", [1e-15, 1e-12, 1e-6, 1, 1e9])
@pytest.mark.parametrize("bounds", [(None, None), (0, None), (0, 1e3), (0, 1e12), (-1e12, 1e12)])
def test_a_parameter_in_any_unit(unit, bounds):
    bounds = [x and x * unit for x in bounds]

    def channel(x):
        return cs.Channel([[1 / (1 + (x[0] / unit - 2) ** 2), 0.1 / (1 + (x[1] - 1) ** 2)]], [0.1, 0.2])

    found = cs.Problem(cs.ParametricChannel(channel, [0, 0], [bounds, (None, None)]), power=10).solve()
    grid = [along(lambda x: channel([2 * unit, x[0]]), np.linspace(-8, 8, 33), power=10)]
    assert found.value >= np.max(grid) * (1 - 1e-6) and found.parameters[0] == pytest.approx(
        2 * unit, rel=1e-3
    )


@pytest.mark.parametrize("options", [{}, {"starts": 1}, {"max_iter": 50}, {"method": "joint"}])
def test_a_result_is_never_below_its_start(options):
    """The peak is at the bound, and too narrow for any step or difference to see."""

    def channel(x):
        return cs.Channel([[1 + 0.1 * x[0] + 2 * (x[0] == 0), 0.5]], [0.1, 0.2])

    with quiet():
        found = cs.Problem(cs.ParametricChannel(channel, [0], [(0, 1)]), power=10).solve(**options)
    assert found.value >= along(channel, [0], power=10)[0] * (1 - 1e-9) and found.parameters == [0]


GAINS = {"now": 1.0}
Point = namedtuple("Point", "gain")


def helper():
    return GAINS["now"]


class Base:
    gain = 1.0

    def read(self):
        return self.gain


class Holder:
    gain = 1.0

    @classmethod
    def value(cls):
        return cls.gain * helper()


@dataclasses.dataclass(frozen=True)
class Settings:
    gains: list = dataclasses.field(default_factory=lambda: [1.0])

    def first(self):
        return self.gains[0]


def readers(monkeypatch):
    """Functions that give 1, each with what changes that."""
    array, large, settings = np.ones(1), np.ones(200_000), Settings()
    module, lock, point = types.ModuleType("my_gains"), threading.Lock(), Point([1.0])
    module.gain, number = 1.0, 1.0

    def set_number():
        nonlocal number
        number = 2.0

    def doubled():
        monkeypatch.setitem(GAINS, "now", 2.0)

    def with_lock():
        with lock:
            return array[0]

    return {
        "array": (lambda: array[0], lambda: array.fill(2)),
        "large array": (lambda: large[-1], lambda: large.fill(2)),
        "captured number": (lambda: number, set_number),
        "default": (lambda own=array: own[0], lambda: array.fill(2)),
        "global": (helper, doubled),
        "rebound global": (
            lambda: helper(),
            lambda: monkeypatch.setattr(sys.modules[__name__], "helper", lambda: 2),
        ),
        "class": (Holder.value, lambda: monkeypatch.setattr(Holder, "gain", 2.0)),
        "global of a method": (Holder().value, doubled),
        "instance": (settings.first, lambda: settings.gains.insert(0, 2.0)),
        "base class": (Gain(), lambda: monkeypatch.setattr(Base, "gain", 2.0)),
        "named tuple": (lambda: point.gain[0], lambda: point.gain.insert(0, 2.0)),
        "module": (lambda: module.gain, lambda: setattr(module, "gain", 2.0)),
        "partial": (functools.partial(lambda f: f(), helper), doubled),
        "vectorized": (lambda f=np.vectorize(lambda _: helper()): f(0), doubled),  # noqa: B008
        "beside a lock": (with_lock, lambda: array.fill(2)),
    }


class Gain(Base):
    def __call__(self):
        return super().read()


def scaled_by(reader):
    return cs.ParametricChannel(lambda x: cs.Channel([[reader() * (2 - (x[0] - 0.5) ** 2)]]), [0], [(-1, 1)])


@pytest.mark.parametrize("name", readers(None))
def test_later_changes_reach_no_channel_and_no_stored_row(name, monkeypatch, tmp_path):
    reader, change = readers(monkeypatch)[name]

    def row(channel):
        with quiet():
            return cs.sweep(lambda x: cs.Problem(x, power=1), [channel], checkpoint=tmp_path / "c")[
                "sum_rate"
            ][0]

    channel = scaled_by(reader)
    before, _ = row(channel), change()
    found = cs.Problem(channel, power=1).solve()
    assert [before, found.value] == pytest.approx([np.log(5)] * 2)
    assert row(scaled_by(reader)) == pytest.approx(np.log(17))
    cs.save(found, tmp_path / "a.npz")
    for own in found, pickle.loads(pickle.dumps(found)), cs.load_solution(tmp_path / "a.npz"):
        assert own.designed_channel.receivers[0] == pytest.approx(2)
    if name != "beside a lock":
        assert pickle.loads(pickle.dumps(channel)).at([0.5]).receivers[0] == 2


def test_a_sweep_whose_build_sets_the_data(monkeypatch):
    def build(_, gain):
        monkeypatch.setitem(GAINS, "now", gain)
        return cs.Problem(scaled_by(helper), power=1)

    table = cs.sweep(build, cs.rayleigh(1, [1]), {"gain": [1, 2, 3]})
    assert table["sum_rate"].tolist() == pytest.approx(np.log([5, 17, 37]))


def test_an_unchanged_function_resumes_and_its_log_is_the_users(tmp_path):
    calls = []

    def reader():
        calls.append(1)
        return Settings().first() * helper()

    counts = []
    for _ in range(2):
        channel, _ = scaled_by(reader), calls.clear()
        cs.sweep(lambda x: cs.Problem(x, power=1), [channel], checkpoint=tmp_path / "c")
        counts.append(len(calls))
    assert counts[0] > 50 and counts[1] == 0


@pytest.mark.parametrize("is_open", [False, True])
def test_a_file_that_has_changed_is_an_error_and_spoils_no_result(is_open, tmp_path):
    (path := tmp_path / "gain").write_text("1")
    with path.open("rb", buffering=0) as file:
        channel = scaled_by(
            (lambda: file.seek(0) + float(file.read())) if is_open else lambda: float(path.read_text())
        )
        found = (problem := cs.Problem(channel, power=1)).solve()
        path.write_text("2")
        for call in problem.solve, lambda: channel.at([0]), lambda: problem.evaluate(found):
            with pytest.raises(cs.InvalidInputError, match="another channel than when"):
                call()
        assert found.designed_channel.receivers[0] == pytest.approx(2) and not file.closed
        assert found.measure(lambda s: s.receivers[0].power()) == pytest.approx(4)
        cs.save(found, tmp_path / "a.json")
