import numpy as np
import pytest

import cvxsec as cs


def stacked(channels, k=0):
    return np.array([channel.receivers[k] for channel in channels])


def test_a_draw_depends_on_its_index_alone():
    few, many, later = (
        cs.rayleigh(3, [2, 1], 2, seed=4, **x) for x in ({"draws": 3}, {"draws": 9}, {"draws": 2, "first": 7})
    )
    np.testing.assert_array_equal(stacked(few), stacked(many[:3]))
    np.testing.assert_array_equal(stacked(later), stacked(many[7:]))
    assert not np.allclose(stacked(few), stacked(cs.rayleigh(3, [2, 1], 2, seed=5, draws=3)))


def test_path_loss_and_correlation():
    draws = cs.rayleigh(
        3,
        [2, 2],
        1,
        draws=3000,
        path_loss_db=[0, 20],
        eavesdropper_path_loss_db=10,
        transmit_correlation=0.6j,
        receive_correlation=0.3,
    )
    rows, columns = stacked(draws).reshape(-1, 3), stacked(draws).swapaxes(1, 2).reshape(-1, 2)
    np.testing.assert_allclose((rows.conj().T @ rows)[0] / len(rows), [1, 0.6j, -0.36], atol=0.05)
    np.testing.assert_allclose(columns.T @ columns.conj() / len(columns), [[1, 0.3], [0.3, 1]], atol=0.05)
    assert np.mean(np.abs(stacked(draws, 1)) ** 2) == pytest.approx(0.01, rel=0.05)
    assert np.mean([np.abs(draw.eavesdropper) ** 2 for draw in draws]) == pytest.approx(0.1, rel=0.05)


def test_rician_mean_is_the_line_of_sight():
    rows = stacked(cs.rician(3, [1], None, k_factor=3, angles=[30], draws=2000))[:, 0]
    np.testing.assert_allclose(rows.mean(axis=0), np.sqrt(0.75) * np.array([1, 1j, -1]), atol=0.03)
    assert np.mean(np.abs(rows) ** 2) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize(
    "options", [{"draws": 0}, {"seed": -1}, {"transmit_correlation": 2}, {"path_loss_db": [1, 2, 3]}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(cs.InvalidInputError, match=next(iter(options))):
        cs.rayleigh(2, [1, 1], 1, **options)


def test_more_eavesdroppers_change_no_earlier_node():
    one, (two,) = (
        cs.rayleigh(3, [2], 1)[0],
        cs.rayleigh(3, [2], eavesdroppers=[1, 2], eavesdropper_path_loss_db=[0, 200]),
    )
    np.testing.assert_equal([two.receivers, two.eavesdroppers[0]], [one.receivers, one.eavesdropper])
    assert two.eavesdroppers[1].shape == (2, 3) and np.abs(two.eavesdroppers[1]).max() < 1e-9


@pytest.mark.parametrize("degrees", [30, -55])
def test_a_node_lies_along_the_steering_row_of_its_angle(degrees):
    (channel,) = cs.rician(8, [1], k_factor=1e16, angles=[degrees])
    np.testing.assert_allclose(channel.receivers[0][0], cs.steering(8, np.radians(degrees)), atol=1e-6)
