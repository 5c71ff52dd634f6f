import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.io

import cvxsec as cs
from tests.helpers import EXAMPLE3, gaussian, quiet, random_channel

SUFFIXES = [".npz", ".MAT", ".json"]
VERSION_1 = Path(__file__).parent / "version_1"


def assert_same_channel(first, second):
    for name in ("receivers", "eavesdropper", "noise", "eavesdropper_noise"):
        np.testing.assert_equal(getattr(first, name), getattr(second, name))
    assert [(h.shape, h.dtype) for h in first.receivers] == [(h.shape, h.dtype) for h in second.receivers]


def random_solution(seed):
    rng = np.random.default_rng(seed)
    base = random_channel(rng, antennas=1 + seed % 3)
    count, size = base.n_receivers, base.n_transmit
    receivers = [h.real if rng.random() < 0.5 else h for h in base.receivers]
    noise = rng.uniform(1, 2, count) if seed % 2 else 0.5
    channel = cs.Channel(receivers, base.eavesdropper if seed % 4 else None, noise, 0.3 if seed % 4 else None)
    pool = [
        cs.PerAntennaPower(rng.uniform(0.5, 1, size)),
        cs.PerReceiverPower({0: 0.4}),
        cs.PerReceiverPower([0.9] * count),
        cs.InterferenceLimit(gaussian(rng, size), 0.0 if size == 3 else 2.0),
        cs.MinReceivedPower(np.eye(size), 0.01),
        cs.CovarianceLimit(np.eye(size)),
    ]
    constraints = [pool[0], *(x for x in pool[1:] if rng.random() < 0.5)]
    order = [None, "best", rng.permutation(count)][seed % 3]
    problem = cs.Problem(
        channel, rng.uniform(0.1, 1, count), 1.5 if seed % 5 else None, constraints, order, seed % 4 == 1
    )
    with quiet():
        return problem.solve(polish=False, max_iter=seed % 2) if seed > 5 else problem.solve("direct")


@pytest.mark.parametrize("seed", range(8))
def test_round_trips(seed, tmp_path):
    solution = random_solution(seed)
    for suffix in SUFFIXES:
        path = tmp_path / f"saved{suffix}"
        cs.save(solution.problem.channel, path)
        assert_same_channel(cs.load_channel(path), solution.problem.channel)
        cs.save(solution, path)
        loaded = cs.load_solution(path)
        for name in (
            name
            for name in dir(solution)
            if not name.startswith("_")
            and name
            not in ("problem", "constraints", "channel_gradient", "designed_channel", "measure", "internals")
        ):
            np.testing.assert_equal(getattr(loaded, name), getattr(solution, name), err_msg=name)
        np.testing.assert_equal(
            [vars(x) for x in loaded.constraints], [vars(x) for x in solution.constraints]
        )
        assert_same_channel(loaded.problem.channel, solution.problem.channel)
        assert_same_channel(loaded.designed_channel, solution.designed_channel)
        assert (repr(loaded), repr(loaded.problem)) == (repr(solution), repr(solution.problem))
    assert sorted(x.suffix for x in tmp_path.iterdir()) == sorted(SUFFIXES)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_callable_is_kept_as_its_description(suffix, tmp_path):
    def my_limits(Q):
        return [cp.norm(sum(Q), "fro") <= 0.7, cp.real(cp.diag(sum(Q))) <= 0.6]

    solution = EXAMPLE3.subject_to(my_limits).solve()
    cs.save(solution, tmp_path / f"a{suffix}")
    cs.save(cs.load_solution(tmp_path / f"a{suffix}"), tmp_path / f"b{suffix}")
    loaded = cs.load_solution(tmp_path / f"b{suffix}")
    np.testing.assert_equal(vars(loaded.constraints[0]), vars(solution.constraints[0]))
    with pytest.raises(cs.InvalidInputError, match=r"my_limits.*only its description"):
        loaded.problem.solve()


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])
def test_files_of_version_1_still_open(suffix):
    """These files were written once, by version 1. Never write them again."""
    solution = cs.load_solution(VERSION_1 / f"solution{suffix}")
    assert solution.weighted_sum_rate == pytest.approx(0.297721, abs=1e-6) and solution.status == "optimal"
    assert solution.problem.solve("direct").weighted_sum_rate == pytest.approx(0.297721, abs=1e-6)
    assert_same_channel(
        cs.load_channel(VERSION_1 / f"channel{suffix}"), cs.Channel([[[1, 2j]], np.eye(2)], None, [1, 2])
    )


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])
@pytest.mark.parametrize(("name", "value"), [("linear", 1.704258), ("own_model", 1.437867)])
def test_files_of_version_2_still_open(name, value, suffix):
    """These files were written once, by version 2. Never write them again."""
    solution = cs.load_solution(VERSION_1.with_name("version_2") / f"{name}{suffix}")
    values = [solution.value, solution.problem.evaluate(solution).value, solution.problem.solve().value]
    assert values == pytest.approx([value] * 3, abs=1e-5)
    assert len(solution.problem.channel.eavesdroppers) == 2


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])
def test_files_of_version_4_still_open(suffix):
    solution = cs.load_solution(VERSION_1.with_name("version_4") / f"surface{suffix}")
    design = solution.problem.evaluate(solution)
    assert design.feasible and design.value == pytest.approx(solution.value, rel=1e-12)
    assert (solution.problem.channel.bits, solution.problem.channel.n_elements) == (2, 3)
    assert repr(solution.problem.constraints) == "(TraceInverse(3), CovarianceBall(2 x 2 matrix, 2))"
    assert [x.shape for x in solution.channel_gradient().eavesdroppers] == [(1, 2), (1, 2)]


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])
def test_files_of_version_5_still_open(suffix):
    solution = cs.load_solution(VERSION_1.with_name("version_5") / f"mixed{suffix}")
    first, second = solution.problem.channel.channels
    assert (first.eavesdropper.radius, second.cascaded_error) == (0.1, {"eavesdropper 0": 0.05})
    assert second.direct.receivers[0].correlation[0, 1] == 0.5
    assert solution.problem.evaluate(solution).value == pytest.approx(solution.value, rel=1e-9)
    assert solution.history.best[-1] == solution.value and solution.channel_gradient().receivers[0].any()
    solution = cs.load_solution(VERSION_1.with_name("version_5") / f"quantities{suffix}")
    design = solution.problem.evaluate(solution)
    assert design.feasible and design.value == pytest.approx(solution.value, rel=1e-9)
    assert (
        list(solution.problem.channel.listeners) == ["warden"] and solution.problem.blocklength.symbols == 500
    )
    np.testing.assert_allclose(design.common_shares, solution.common_shares, atol=1e-7)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])
@pytest.mark.parametrize(
    ("name", "setting", "shape"),
    [("star", "coefficients", (2, 16)), ("active", "coefficients", (16,)), ("movable", "analog", (4, 2))],
)
def test_files_of_version_6_still_open(name, setting, shape, suffix):
    solution = cs.load_solution(VERSION_1.with_name("version_6") / f"{name}{suffix}")
    design = solution.problem.evaluate(solution)
    assert design.feasible and design.value == pytest.approx(solution.value, rel=1e-9)
    assert getattr(design, setting).shape == shape


def test_a_checkpoint_of_version_1_still_saves_the_work(tmp_path, monkeypatch):
    (path := tmp_path / "run.ckpt").write_bytes((VERSION_1 / "sweep.ckpt").read_bytes())
    monkeypatch.setattr("cvxsec.studies.sweep_work.solve_all", None)
    table = cs.sweep(
        lambda channel, cap: EXAMPLE3.subject_to(cs.PerAntennaPower([cap, 1 - cap])),
        [EXAMPLE3.channel],
        {"cap": [0.5, 0.25]},
        checkpoint=path,
    )
    assert table["weighted_sum_rate"][0] == pytest.approx(0.455986, abs=1e-6)


def test_matlab_sees_cells_and_plain_numbers(tmp_path):
    solution = EXAMPLE3.solve("direct")
    cs.save(solution, tmp_path / "a.mat")
    variables = scipy.io.loadmat(tmp_path / "a.mat")
    np.testing.assert_array_equal(variables["Q"][0, 2], solution.covariances[2])
    assert variables["rates"].shape == (1, 3) and variables["status"][0] == "optimal"


def test_a_newer_version_is_refused(tmp_path):
    cs.save(EXAMPLE3.solve("direct"), path := tmp_path / "a.json")
    path.write_text(
        json.dumps(json.loads(path.read_text(), parse_constant=pytest.fail) | {"format_version": 8})
    )
    for load in cs.load_channel, cs.load_solution:
        with pytest.raises(cs.InvalidInputError, match=r"version 8.*Upgrade"):
            load(path)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def disk_full(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "a.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez_compressed", disk_full)
    with pytest.raises(cs.InvalidInputError, match="No space"):
        cs.save(EXAMPLE3.channel, path)
    assert [x.read_bytes() for x in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])
@pytest.mark.parametrize(("version", "common"), [("version_6", (0, 1, 2, 3)), ("version_7", (0, 1))])
def test_a_common_signal_keeps_the_antennas_that_it_was_solved_for(version, common, suffix):
    """In version 6 it left them all, whatever `ServedBy` said."""
    solution = cs.load_solution(VERSION_1.with_name(version) / f"common{suffix}")
    design = solution.problem.evaluate(solution)
    assert solution.problem.constraints[0].common == common and len(solution.constraints[0].price) == 3
    assert design.feasible and design.value == pytest.approx(solution.value, rel=1e-9)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".json"])
def test_a_flight_of_version_7_opens_whole(suffix):
    """It has free durations, a ball, added noise, distortion and a limit in each slot."""
    solution = cs.load_solution(VERSION_1.with_name("version_7") / f"flight{suffix}")
    design = solution.problem.evaluate(solution)
    assert design.feasible and design.value == pytest.approx(solution.value, rel=1e-8)
    assert solution.problem.distortion == cs.Distortion(0.01, 0.02) and solution["path"].shape == (4, 2)
    assert solution.durations == pytest.approx(solution["durations"]) and solution.constraints[
        0
    ].price.shape == (4,)
