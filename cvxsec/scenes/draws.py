"""Seeded random channels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxsec import checks
from cvxsec.channels.arrays import steering
from cvxsec.channels.multicarrier import (
    AnyChannel,
    check_carriers,
    check_channel,
    from_nodes,
    perturbed,
)
from cvxsec.channels.uncertainty import correlation_matrix, correlation_root, gaussian
from cvxsec.errors import InvalidInputError
from cvxsec.hardware.passive import Elements
from cvxsec.hardware.surface import check_elements, surface_from
from cvxsec.numerics.linalg import Array


def rayleigh(
    n_transmit: int,
    receivers: Sequence[int],
    eavesdropper: int | Sequence[int] | None = None,
    *,
    draws: int = 1,
    seed: int = 0,
    **options: Any,
) -> list[Any]:
    """Draws of H = sqrt(gain) R_r^(1/2) W R_t^(1/2), where W has independent CN(0, 1) entries.

    This is `rician` with `k_factor=0`, and takes the same options.

    >>> channels = rayleigh(4, [2, 2], 1, draws=3, seed=7, path_loss_db=60, transmit_correlation=0.5)
    >>> len(channels), channels[0].receivers[1].shape
    (3, (2, 4))
    """
    return rician(n_transmit, receivers, eavesdropper, k_factor=0.0, draws=draws, seed=seed, **options)


def rician(
    n_transmit: int,
    receivers: Sequence[int],
    eavesdropper: int | Sequence[int] | None = None,
    *,
    k_factor: float,
    eavesdroppers: Sequence[int] | None = None,
    draws: int = 1,
    seed: int = 0,
    first: int = 0,
    path_loss_db: Any = 0.0,
    eavesdropper_path_loss_db: Any = None,
    transmit_correlation: Any = 0.0,
    receive_correlation: Any = 0.0,
    angles: Sequence[float] | None = None,
    noise: Any = 1.0,
    eavesdropper_noise: Any = None,
    carriers: int | None = None,
    taps: Any = None,
    elements: int | None = None,
    surface_path_loss_db: Any = 0.0,
    bits: int | None = None,
    kind: Elements | None = None,
) -> list[Any]:
    """Draws of H = sqrt(gain) (sqrt(k / (k + 1)) a_r^T a_t + sqrt(1 / (k + 1)) R_r^(1/2) W R_t^(1/2)).

    a_r and a_t are `steering` rows. Draw i depends only on the seed, on i and on the model,
    so asking for more draws, or making them on other machines, changes none.

    Args:
        n_transmit: n_t.
        receivers: each receiver's number of antennas, such as [2, 2, 1].
        eavesdropper: its number of antennas, a list for several, or None for no eavesdropper.
        eavesdroppers: the same list, under the name that `Channel` gives it.
        k_factor: k, the power ratio of line of sight to scattering (linear, not dB).
        draws: how many channels to return.
        seed: a whole number >= 0.
        first: the index of the first draw.
        path_loss_db: gain = 10^(-loss / 10); one number, or one a receiver.
        eavesdropper_path_loss_db: one number, or one an eavesdropper. It defaults to a scalar `path_loss_db`.
        transmit_correlation: R_t as a PSD matrix, or a number r with |r| <= 1 for R[i, j] = r^(j - i).
        receive_correlation: R_r for every node, in the same forms.
        angles: the departure angle of each receiver, then of each eavesdropper, in degrees from broadside.
            `steering` takes radians: a node at 30 lies along `steering(n_t, np.radians(30))`. By default
            they are uniform, anew in each draw, as the arrival angles always are.
        noise, eavesdropper_noise: as in `Channel`.
        carriers: with this, each draw is a `Multicarrier`, and W is the DFT of an impulse response.
        taps: how many independent taps of equal power that response has, or a list of the taps' relative
            powers. By default there are as many as carriers, which makes those independent. The line of
            sight arrives with the first tap, and is the same on every carrier.
        elements: with this, each draw is a `SurfaceChannel`. Its direct links are those that the draw has
            without a surface, and more elements leave the first ones as they are. The links to and from the
            elements have the same `k_factor`, and the same correlations at the antennas.
        surface_path_loss_db: of the path through one element: one number, or one for each receiver and then
            each eavesdropper.
        bits, kind: as in `SurfaceChannel`.
    """
    if eavesdropper is not None and eavesdroppers is not None:
        raise InvalidInputError("Give eavesdropper or eavesdroppers, not both.")
    sizes = _sizes(n_transmit, receivers, eavesdropper if eavesdroppers is None else eavesdroppers)
    count = len(receivers)
    amplitudes = 10 ** (-_losses(path_loss_db, eavesdropper_path_loss_db, count, len(sizes) - count) / 20)
    k_factor = checks.scalar(k_factor, "k_factor")
    transmit_root = _correlation_root(transmit_correlation, n_transmit, "transmit_correlation")
    receive_roots = [_correlation_root(receive_correlation, size, "receive_correlation") for size in sizes]
    departures = None if angles is None else _reals(angles, "angles")
    if departures is not None and len(departures) != len(sizes):
        raise InvalidInputError(f"angles needs {len(sizes)} entries, one for each receiver and eavesdropper.")
    seed, first = checks.seed(seed), checks.integer(first, "first", 0)
    channels, profile = [], delay_profile(carriers, taps)
    surface_amplitudes = _surface_amplitudes(
        elements, surface_path_loss_db, bits if kind is None else kind, len(sizes)
    )
    numbers = (carriers or 1) * (sum(sizes) * n_transmit + (elements or 0) * (sum(sizes) + n_transmit))
    checks.fits_in_memory(16 * checks.integer(draws, "draws") * numbers, f"{draws:,} such draws")
    for draw in range(first, first + draws):
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(draw,)))
        matrices = []
        for node, size in enumerate(sizes):
            scattering = _over_carriers(
                gaussian(generator, (len(profile), size, n_transmit)), profile, carriers
            )
            arrival, departure = _random_angles(generator)
            departure = departure if departures is None else departures[node]
            matrix = receive_roots[node] @ scattering @ transmit_root
            matrices.append(amplitudes[node] * _with_line_of_sight(matrix, k_factor, arrival, departure))
        channel = from_nodes(matrices[:count], matrices[count:], noise, eavesdropper_noise)
        if elements is not None:
            roots = [transmit_root, *receive_roots]
            incident, *links = _surface_links(seed, draw, elements, roots, k_factor, profile, carriers)
            links = [amplitude * link for amplitude, link in zip(surface_amplitudes, links)]
            channel = surface_from(channel, incident, links[:count], links[count:], bits, kind=kind)
        channels.append(channel)
    return channels


def _over_carriers(taps: Array, profile: Array, carriers: int | None) -> Array:
    return taps[0] if carriers is None else np.fft.fft(profile[:, None, None] * taps, carriers, axis=0)


def _random_angles(generator: np.random.Generator) -> Array:
    """Of arrival and of departure, in degrees. The sign keeps a seed's draws those of every release."""
    return generator.uniform(-90, 90, 2) * [1, -1]


def _with_line_of_sight(scattering: Array, k_factor: float, arrival: float, departure: float) -> Array:
    if not k_factor:
        return scattering
    at_receiver, at_transmitter = map(steering, scattering.shape[-2:], np.radians([arrival, departure]))
    return (np.sqrt(k_factor) * np.outer(at_receiver, at_transmitter) + scattering) / np.sqrt(k_factor + 1)


def _surface_amplitudes(elements: Any, losses_db: Any, hardware: Any, nodes: int) -> Array:
    losses = _reals(losses_db, "surface_path_loss_db")
    if elements is None and (hardware is not None or losses.any()):
        raise InvalidInputError(
            "bits, kind and surface_path_loss_db describe a surface, so give elements= too."
        )
    if elements is not None:
        check_elements(checks.integer(elements, "elements"))
    if len(losses) not in (1, nodes):
        raise InvalidInputError(
            f"surface_path_loss_db has {len(losses)} entries, but there are {nodes} nodes."
        )
    return np.broadcast_to(10 ** (-losses / 20), nodes)


def _surface_links(
    seed: int,
    draw: int,
    elements: int,
    roots: list[Array],
    k_factor: float,
    profile: Array,
    carriers: int | None,
) -> list[Array]:
    """The incident link, and then each node's. `roots` are those of the antennas' correlations."""
    links = []
    for link, root in enumerate(roots):
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(draw, 1, link)))
        angles, taps = _random_angles(generator), gaussian(generator, (elements, len(profile), len(root)))
        scattering = _over_carriers(taps.swapaxes(0, 1), profile, carriers)
        links.append(
            _with_line_of_sight(
                root @ scattering.swapaxes(-1, -2) if link else scattering @ root, k_factor, *angles
            )
        )
    return links


def perturb(channel: AnyChannel, variance: float, seed: int = 0) -> Any:
    """The channel with an independent CN(0, variance) error added to each entry of each node.

    The variance is in the square of the matrices' units. A `Ball` or a `Fading` moves as a whole, and a
    surface keeps its incident link. For movable antennas, the errors are in the paths' gains. They are
    independent of the draws that `rayleigh` makes from the same seed.
    """
    check_channel(channel, "channel")
    amplitude, seed = np.sqrt(checks.scalar(variance, "variance")), checks.seed(seed)
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, 0)))
    return perturbed(channel, amplitude, generator)


def delay_profile(carriers: Any, taps: Any) -> Array:
    """The taps' amplitudes, with a total power of 1."""
    if carriers is None:
        if taps is not None:
            raise InvalidInputError("taps makes a channel vary over its carriers, so give carriers= too.")
        return np.ones(1)
    check_carriers(checks.integer(carriers, "carriers"))
    if np.iterable(taps) and not isinstance(taps, str):
        powers, count = (listed := checks.non_negative(taps, "taps").reshape(-1)), len(listed)
    else:
        count = carriers if taps is None else checks.integer(taps, "taps")
        powers = np.ones(min(count, carriers))
    if count > carriers:
        raise InvalidInputError(
            f"There are {count} taps and {carriers} carriers, which cannot resolve so many."
        )
    if not powers.any():
        raise InvalidInputError("taps are all zero; give one a positive power.")
    return np.sqrt(powers / powers.sum())


def _sizes(n_transmit: int, receivers: Any, eavesdroppers: Any) -> list[int]:
    if checks.integer(n_transmit, "n_transmit") > checks.MAX_ANTENNAS:
        raise InvalidInputError(f"n_transmit is {n_transmit}; the limit is {checks.MAX_ANTENNAS:,}.")
    if np.ndim(receivers) != 1 or not len(receivers):
        raise InvalidInputError(
            f"receivers must list each receiver's antennas, such as [2, 2], not {receivers!r}."
        )
    sizes = [checks.integer(size, f"receivers[{k}]") for k, size in enumerate(receivers)]
    listed = [] if eavesdroppers is None else eavesdroppers if np.iterable(eavesdroppers) else [eavesdroppers]
    return sizes + [checks.integer(size, "eavesdropper") for size in listed]


def _reals(value: Any, name: str) -> Array:
    array = checks.numeric_array(value, name).ravel()
    if np.iscomplexobj(array):
        raise InvalidInputError(f"{name} must be real, not complex.")
    return array


def _losses(path_loss_db: Any, eavesdropper_loss: Any, count: int, eavesdroppers: int) -> Array:
    losses = _reals(path_loss_db, "path_loss_db")
    if len(losses) not in (1, count):
        raise InvalidInputError(f"path_loss_db has {len(losses)} entries, but there are {count} receivers.")
    if eavesdroppers and eavesdropper_loss is None and len(losses) > 1:
        raise InvalidInputError(
            "path_loss_db is given for each receiver, so give eavesdropper_path_loss_db too."
        )
    own = losses[:1] if eavesdropper_loss is None else _reals(eavesdropper_loss, "eavesdropper_path_loss_db")
    if len(own) not in (1, eavesdroppers):
        raise InvalidInputError(
            f"eavesdropper_path_loss_db has {len(own)} entries, but there are {eavesdroppers} eavesdroppers."
        )
    return np.concatenate([np.broadcast_to(losses, count), np.broadcast_to(own, eavesdroppers)])


def _correlation_root(correlation: Any, size: int, name: str) -> Array:
    return correlation_root(correlation_matrix(correlation, size, name))
