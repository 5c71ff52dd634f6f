from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import cvxsec as cs
from benchmarks.references import draw, in_physical_units
from cvxsec import baselines
from tests.helpers import quiet
from tests.models import textbook_rates

NAMES = ["mrt", "linear_zf", "rzf", "slnr", "null_space_noise"]
CHANNEL = draw(1, 6, [1, 1, 1], [2])


@pytest.mark.parametrize("physical", [False, True])
@pytest.mark.parametrize(
    ("scheme", "value"),
    [
        (baselines.mrt, 0.538405),
        (baselines.linear_zf, 4.103108),
        (partial(baselines.linear_zf, null_eavesdroppers=True), 6.319682),
        (baselines.rzf, 4.121596),
        (baselines.slnr, 6.632919),
        (partial(baselines.null_space_noise, share=0.5), 5.723320),
        (baselines.null_space_noise, 5.855950),
    ],
)
def test_reference_values(scheme, value, physical):
    channel, power = (in_physical_units(CHANNEL), 0.03) if physical else (CHANNEL, 30)
    design = scheme(cs.Problem(channel, [1, 0.75, 0.5], power))
    assert design.value == pytest.approx(value, abs=1e-6) and design.power == pytest.approx(power)
    np.testing.assert_allclose(design.rates, textbook_rates(design.problem, design), atol=1e-10)
    assert design.problem.precoding == "linear" and design.feasible


@pytest.mark.parametrize(
    "constraint",
    [cs.PerAntennaPower(2), cs.CovarianceLimit(3 * np.eye(8)), lambda Q: cp.norm(sum(Q), "fro") <= 4],
    ids=["caps", "ceiling", "norm"],
)
@pytest.mark.parametrize("name", NAMES)
def test_each_stream_has_the_same_power_the_largest_feasible(name, constraint):
    problem = cs.Problem(draw(2, 8, [2, 2, 1], [1, 1]), None, None, [constraint], streams=[2, 1, 1])
    design = getattr(baselines, name)(problem, *[0.3] * (name == "null_space_noise"))
    assert [np.linalg.matrix_rank(Q, 1e-9) for Q in design.covariances] == [2, 1, 1]
    powers = np.trace(design.covariances, 0, 1, 2).real
    np.testing.assert_allclose(powers / [2, 1, 1], powers[1])
    blocks = [*design.covariances, *[design.artificial_noise] * (name == "null_space_noise")]
    assert design.feasible and not design.problem.evaluate([1.00001 * Q for Q in blocks]).feasible


def test_rzf_is_regularised_by_the_power_that_it_ends_with():
    design = baselines.rzf(cs.Problem(CHANNEL, power=1e4, constraints=[cs.PerAntennaPower(0.2)]))
    H = np.vstack(CHANNEL.receivers)
    beam = (H.conj().T @ np.linalg.inv(H @ H.conj().T + 3 / design.power * np.eye(3)))[:, :1]
    np.testing.assert_allclose(
        design.covariances[0], design.power / 3 * beam @ beam.conj().T / np.vdot(beam, beam), atol=1e-9
    )


def test_zero_forcing_takes_the_streams_that_there_is_room_for():
    design = baselines.linear_zf(cs.Problem(draw(0, 4, [3, 2], []), power=3))
    assert [np.linalg.matrix_rank(Q, 1e-9) for Q in design.covariances] == [2, 1]
    for scheme, channel in (
        (baselines.linear_zf, draw(0, 2, [1] * 3, [])),
        (baselines.null_space_noise, draw(0, 2, [1, 1], [1])),
    ):
        with pytest.raises(cs.InvalidInputError, match="no room"):
            scheme(cs.Problem(channel, power=1))
    with pytest.raises(cs.InvalidInputError, match="share"):
        baselines.null_space_noise(cs.Problem(CHANNEL, power=1), 1.5)


@pytest.mark.parametrize("name", NAMES)
def test_beams_keep_to_their_antennas(name):
    served = cs.ServedBy({0: range(3), 1: range(3, 6)})
    design = getattr(baselines, name)(
        cs.Problem(draw(0, 6, [1, 1], [1]), None, 5, [served], precoding="linear")
    )
    assert (
        design.feasible
        and design.power == pytest.approx(5)
        and np.abs(design.covariances[0][3:]).max() < 1e-14
    )


def test_by_name_in_a_sweep_and_below_the_optimum():
    def build(channel, leakage):
        return cs.Problem(channel, None, 30, precoding="linear", artificial_noise=True, leakage=leakage)

    schemes = ["optimal", *NAMES[1:], baselines.mrt, "zero_forcing", "time_division", "uniform_power"]
    with quiet():
        table = cs.sweep(
            build, cs.rayleigh(6, [1, 1], [1, 2], draws=3), {"leakage": ["joint", "others_known"]}, schemes
        )
    values = table.pivot(index=["draw", "leakage"], columns="scheme", values="weighted_sum_rate")
    assert values.shape == (6, 9) and values.le(values["optimal"] * (1 + 1e-9), axis=0).all(axis=None)


def test_gsvd_refuses_several_eavesdroppers_and_keeps_to_its_streams():
    with pytest.raises(cs.InvalidInputError, match="one eavesdropper"):
        baselines.gsvd(cs.Problem(draw(0, 3, [2], [1, 1]), power=1))
    assert baselines.gsvd(
        cs.Problem(draw(0, 4, [3], [1]), power=100, streams=1, artificial_noise=True)
    ).feasible
