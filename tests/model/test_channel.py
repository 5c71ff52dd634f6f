import pickle

import numpy as np
import pytest

import cvxsec as cs
from tests.helpers import random_channel, random_covariances, textbook_rates

I2 = np.eye(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([I2, [[1, np.nan]]],), r"receiver 1.*NaN"),
        (([I2], [np.inf, 0]), "eavesdropper holds NaN or infinity"),
        (([I2, np.ones((2, 3))],), r"receiver 1.*transpose"),
        (([I2], np.ones((4, 3))), "eavesdropper has shape"),
        (([I2, np.zeros((0, 2))],), r"receiver 1.*empty"),
        (([],), "receivers is empty"),
        ((I2,), r"\[H\].*list\(H\)"),
        (([1, 2],), r"\[H\]"),
        (([[["a", "b"]]],), "must hold numbers"),
        (([[[1, 2], [3]]],), "equal length"),
        (([np.ones((2, 2, 2))],), "must be a matrix"),
        (([I2], None, 0), "noise must be positive"),
        (([I2, I2], None, [1, -90]), r"noise\[1\].*dbm"),
        (([I2], None, [1, 2]), "noise has 2 entries"),
        (([I2, I2], I2, [1, 2]), "eavesdropper_noise"),
        (([np.ones((1, 1025))],), "1,024"),
        (([[1.0]] * 257,), "256"),
        ((None,), "receivers must be a list"),
    ],
)
def test_bad_channel(arguments, message):
    with pytest.raises(cs.InvalidInputError, match=message):
        cs.Channel(*arguments)


def test_channel_copies_and_is_immutable():
    source = np.ones((2, 1, 3))
    channel = pickle.loads(pickle.dumps(cs.Channel(source, noise=2)))
    source[:] = 0
    assert channel.receivers[1].sum() == 3 and channel.eavesdropper_noise == 2
    with pytest.raises(AttributeError):
        channel.noise = 1
    with pytest.raises(ValueError, match="read-only"):
        channel.receivers[0][0, 0] = 5


@pytest.mark.parametrize("seed", range(10))
def test_rates_are_eq_4(seed):
    rng = np.random.default_rng(seed)
    base = random_channel(rng)
    channel = cs.Channel(base.receivers, base.eavesdropper, rng.uniform(0.5, 2, base.n_receivers), 0.7)
    covariances, order = random_covariances(rng, channel, 5), rng.permutation(channel.n_receivers).tolist()
    np.testing.assert_allclose(
        cs.secrecy_rates(channel, covariances, order), textbook_rates(channel, covariances, order), atol=1e-12
    )


def test_rates_keep_their_digits_far_below_the_noise():
    assert cs.secrecy_rates(cs.Channel([[2.0]], [1.0]), [[[1e-20]]], [0])[0] == pytest.approx(
        3e-20, rel=1e-12, abs=0
    )


@pytest.mark.parametrize(
    ("covariances", "message"),
    [
        ([I2], "hold 2"),
        ([I2, -I2], r"\[1\] must be positive semi"),
        ([I2, [[1, 1], [0, 1]]], "Hermitian"),
        ([I2, np.eye(3)], "2 x 2"),
    ],
)
def test_bad_covariances(covariances, message):
    with pytest.raises(cs.InvalidInputError, match=message):
        cs.secrecy_rates(cs.examples.example1(), covariances, [0, 1])


def test_several_eavesdroppers():
    channel = cs.Channel([I2], eavesdroppers=[[1, 0], I2], eavesdropper_noise=[1, 4])
    assert [G.shape for G in channel.eavesdroppers] == [(1, 2), (2, 2)] and "[1, 2]" in repr(channel)
    assert cs.secrecy_rates(channel, [3 * I2]) == pytest.approx([np.log(4)])
    assert cs.Channel([I2], eavesdroppers=[]).eavesdropper is None and cs.Channel([I2]).eavesdroppers == ()
    with pytest.raises(cs.InvalidInputError, match=r"2 eavesdroppers.*\.eavesdroppers"):
        _ = channel.eavesdropper


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"eavesdropper": I2, "eavesdroppers": [I2]}, "not both"),
        ({"eavesdroppers": I2}, r"\[G\].*list\(G\)"),
        ({"eavesdroppers": [I2, np.ones((1, 3))]}, r"eavesdroppers\[1\] has shape"),
        ({"eavesdroppers": [I2, I2], "eavesdropper_noise": [1, 2, 3]}, "has 2 eavesdroppers"),
        ({"eavesdroppers": [I2] * 65}, "64"),
    ],
)
def test_bad_eavesdroppers(arguments, message):
    with pytest.raises(cs.InvalidInputError, match=message):
        cs.Channel([I2], **arguments)
