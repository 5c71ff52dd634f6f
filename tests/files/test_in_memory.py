import numpy as np
import pytest
import scipy.io

import cvxsec as cs
from tests.helpers import gaussian

# Draw, user, rx, transmitter, tx, symbol, carrier: the layout of Sionna's frequency response.
RESPONSE = gaussian(np.random.default_rng(0), 2, 3, 2, 2, 4, 3, 5)


class Tensor:
    """As PyTorch's: it converts only once it is detached."""

    def __init__(self, array, is_detached=False):
        self.array, self.is_detached = array, is_detached

    def detach(self):
        return Tensor(self.array, True)

    def cpu(self):
        return self

    resolve_conj = resolve_neg = cpu

    def numpy(self):
        assert self.is_detached
        return self.array


def assert_holds(channel, draw, users, listener):
    for node, user in zip(channel.receivers + channel.eavesdroppers, [*users, listener], strict=True):
        np.testing.assert_array_equal(node, np.moveaxis(RESPONSE[draw, user, :, 1, :, 2], -1, 0))


@pytest.mark.parametrize(
    "axes", ["draw,user,rx,1,tx,2,carrier", ["draw", "user", "rx", 1, "tx", -1, "carrier"]]
)
def test_sionna(axes, tmp_path):
    np.save(tmp_path / "h.npy", RESPONSE)
    for channels in (
        cs.channels_from(Tensor(RESPONSE), axes, eavesdropper=0),
        cs.channels_from(RESPONSE[:, 1:], axes, eavesdroppers=[Tensor(RESPONSE[:, 0])]),
        cs.load_channels(tmp_path / "h.npy", axes=axes, eavesdropper=0),
    ):
        assert len(channels) == 2
        assert_holds(channels[1], 1, [1, 2], 0)


def test_deepmimo():
    (channel,) = cs.channels_from(RESPONSE[0, :, :, 1, :, 2], "user,rx,tx,carrier", 1, users=[2], noise=1e-9)
    assert_holds(channel, 0, [2], 1)
    assert channel.noise == channel.eavesdropper_noise == 1e-9


def test_quadriga(tmp_path):
    cell = np.empty(3, object)
    cell[:] = [np.moveaxis(RESPONSE[:, k, :, 1, :, 2], 0, -1) for k in range(3)]
    scipy.io.savemat(tmp_path / "h.mat", {"H": cell})
    axes = "rx,tx,carrier,draw"
    for channels in (
        cs.load_channels(tmp_path / "h.mat", axes=axes, eavesdropper=2),
        cs.channels_from(list(cell), axes, 2),
    ):
        assert_holds(channels[1], 1, [0, 1], 2)


def test_without_a_carrier_axis_they_are_channels():
    channels = cs.channels_from(RESPONSE, "draw,user,0,0,tx,0,4", False)
    assert isinstance(channels[0], cs.Channel) and not channels[0].eavesdroppers
    np.testing.assert_array_equal(np.vstack(channels[1].receivers), RESPONSE[1, :, 0, 0, :, 0, 4])
    (rows,) = cs.channels_from([[1, 2], [3, 4j]], "user,tx", np.array([5, 6.0]))
    assert rows.n_receivers == 2 and rows.eavesdropper.tolist() == [[5, 6]]


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((RESPONSE, "draw,user,rx,0,tx,0,carrier"), "No eavesdropper was named"),
        ((RESPONSE, "draw,user,rx,2,tx,0,carrier", 0), "index 2 of axis 3"),
        ((RESPONSE, "draw,user,rx,tx,carrier", 0), "does not fit the axes"),
        ((RESPONSE, "draw,user,rx,0.5,tx,0,carrier", 0), "axes must name"),
        ((RESPONSE, None, 0), "needs the array's axes"),
        ((RESPONSE, "draw,user,rx,0,tx,0,carrier", 3), "no user 3"),
        ((RESPONSE, "draw,user,rx,0,tx,0,carrier", RESPONSE[:, 0, ..., :4]), "numbers of carriers"),
        ((np.where(np.arange(5) == 3, np.nan, RESPONSE), "draw,user,rx,0,tx,0,carrier", 0), "NaN"),
        (("h.mat", "user,tx", 0), "load_channels"),
    ],
)
def test_refusals_name_their_cause(arguments, text):
    with pytest.raises(cs.InvalidInputError, match=text):
        cs.channels_from(*arguments)


def impulse_and_frequency_response():
    """Sionna's layouts, for 6 paths of a user at walking speed, 14 symbols and 32 carriers."""
    rng = np.random.default_rng(1)
    doppler = np.exp(2j * np.pi * rng.uniform(-0.01, 0.01, (6, 1)) * np.arange(14))
    gains, delays = 1e-6 * gaussian(rng, 2, 3, 2, 1, 4, 6, 1) * doppler, rng.random((2, 3, 1, 6))
    return gains, delays, gains.swapaxes(-1, -2) @ np.exp(-2j * np.outer(delays[0, 0, 0], np.arange(32)))


def test_only_a_frequency_response_is_taken_from_sionna():
    (gains, delays, response), axes = impulse_and_frequency_response(), "draw,user,rx,0,tx,0,carrier"
    assert cs.channels_from(response, axes, 2)[0].n_carriers == 32
    for wrong, text in [
        (gains, "impulse response"),
        ((gains, delays), "is a pair"),
        ((response[0].real, response[0].imag), "is a pair"),
    ]:
        with pytest.raises(cs.InvalidInputError, match=text):
            cs.channels_from(wrong, axes, 2)


def test_quadriga_with_one_snapshot(tmp_path):
    users = [RESPONSE[0, k, :, 1, :, 2] for k in range(3)]
    with pytest.raises(cs.InvalidInputError, match="leave 'draw' out"):
        cs.channels_from(users, "rx,tx,carrier,draw", 2)
    scipy.io.savemat(tmp_path / "h.mat", {"H": np.fromiter(users, object)})
    cell = scipy.io.loadmat(tmp_path / "h.mat")["H"]
    for (channel,) in (
        cs.channels_from(users, "rx,tx,carrier", 2),
        cs.channels_from(cell, "rx,tx,carrier,draw", 2),
    ):
        assert_holds(channel, 0, [0, 1], 2)
