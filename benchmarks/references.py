"""Problems whose best values are known from independent solvers."""

import cvxpy as cp
import numpy as np

import cvxsec as cs

NOISE = {"artificial_noise": True}
# n_t, receivers, eavesdroppers, dB, arguments, and the best known value. For one receiver it is the optimum.
DRAWN = [
    (4, [1, 1, 1], [4], 20, {}, 2.216661),
    (4, [1, 1, 1], [4], 20, {"leakage": "others_as_noise"}, 3.274649),
    (4, [1, 1, 1], [4], 20, {"leakage": "others_known"} | NOISE, 2.216661),
    (4, [1] * 6, [1], 20, {}, 11.141087),
    (4, [2, 2], [1, 1, 2], 10, {}, 4.565129),
    (4, [2, 2], [1, 1, 2], 10, NOISE, 5.104962),
    (4, [2, 2], [1, 1, 2], 10, {"precoding": "dpc"} | NOISE, 5.137994),
    (6, [2, 2, 2], [2], 30, {"streams": 1}, 16.090010),
    (6, [1] * 4, [1, 1], 20, {"caps": 1 / 6} | NOISE, 11.011794),
    (8, [2] * 4, [], 20, {}, 20.467951),
    (4, [1], [1, 2, 2], 10, {}, 1.998641),
    (4, [1], [1, 2, 2], 10, NOISE, 2.892006),
    (6, [1, 1, 1], [2], 10 * np.log10(30), {}, 7.060088),
]


def matrices(seed, antennas, heights):
    state = np.random.RandomState(seed)
    return [(state.randn(m, antennas) + 1j * state.randn(m, antennas)) / np.sqrt(2) for m in heights]


def draw(seed, antennas, receivers, eavesdroppers):
    nodes = matrices(seed, antennas, [*receivers, *eavesdroppers])
    return cs.Channel(nodes[: len(receivers)], eavesdroppers=nodes[len(receivers) :])


def in_physical_units(channel):
    """The same channel for a power 1,000 times smaller, with gains near 1e-6 and other noise at each node."""
    own = 1e-6 * np.arange(1, 1 + len(channel.eavesdroppers))
    return cs.Channel(
        [1e-6 * h for h in channel.receivers],
        eavesdroppers=[gain * G for gain, G in zip(own, channel.eavesdroppers)],
        noise=1e-15,
        eavesdropper_noise=1e-3 * own**2 if len(own) else None,
    )


def drawn(antennas, receivers, eavesdroppers, snr_db, arguments, physical=False):
    channel, power = draw(1, antennas, receivers, eavesdroppers), cs.db(snr_db) * (1e-3 if physical else 1)
    arguments = {"precoding": "linear"} | arguments
    caps = [cs.PerAntennaPower(power * arguments.pop("caps"))] if "caps" in arguments else []
    weights = np.linspace(1, 0.5, len(receivers))
    return cs.Problem(in_physical_units(channel) if physical else channel, weights, power, caps, **arguments)


def objective_problems(physical=False):
    """Each with its value and order. Those with an order are dirty-paper optima, the others best known."""
    unit, weights = 1e-3 if physical else 1, [0.15, 0.2, 0.65]
    example, linear, plain = (
        in_physical_units(channel) if physical else channel
        for channel in (cs.examples.example3(), draw(1, 4, [1, 1, 1], [1, 1]), draw(1, 4, [1, 1, 1], []))
    )

    def papers(weights, power, objective, targets=None):
        constraints = [] if targets is None else [cs.MinRates(targets)]
        return cs.Problem(example, weights, power and power * unit, constraints, objective=objective)

    noisy = cs.Problem(linear, [1, 0.75, 0.5], 100 * unit, precoding="linear", artificial_noise=True)
    least = cs.Problem(plain, constraints=[cs.MinRates(1.5)], precoding="linear", objective=cs.MinPower())
    return [
        (papers(None, 1, cs.MaxMin()), 0.405303, (2, 0, 1)),
        (papers(None, 1, cs.ProportionalFair()), -1.876956, (2, 0, 1)),
        (papers(None, None, cs.MinPower(), 0.5), 1.346202 * unit, (2, 0, 1)),
        (papers(weights, 10, cs.EnergyEfficiency(unit)), 0.231740 / unit, (2, 1, 0)),
        (papers(weights, 1, None, 0.3), 0.451405, (2, 1, 0)),
        (noisy.replace(objective=cs.MaxMin()), 2.834889, None),
        (noisy.replace(objective=cs.ProportionalFair()), 1.869337, None),
        (noisy.replace(objective=cs.EnergyEfficiency(10 * unit)), 0.235934 / unit, None),
        (noisy.replace(objective=cs.MinPower()).subject_to(cs.MinRates(0.7)), 3.805771 * unit, None),
        (noisy.subject_to(cs.MinRates(1)), 5.571700, None),
        (least, 10.446886 * unit, None),
    ]


# Carriers, the power a carrier, the optimum, and the optimum with equal power on all.
OFDM = [
    (8, 0.1, 0.368483, None),
    (8, 10, 4.356455, 4.348494),
    (64, 0.1, 0.365216, None),
    (64, 10, 4.371720, 4.361866),
    (1024, 10, 4.371757, 4.361897),
]


def ofdm(carriers):
    """Two receivers and an eavesdropper, two antennas each, from four antennas and over four taps."""
    state = np.random.RandomState(1)
    nodes = [
        np.fft.fft((state.randn(4, 2, 4) + 1j * state.randn(4, 2, 4)) / np.sqrt(8), carriers, axis=0)
        for _ in range(3)
    ]
    return cs.channels_from(nodes, "carrier,rx,tx", eavesdropper=2)[0]


def ball_problems(physical=False):
    """Each with its optimum."""
    gain, unit = (1e-6, 1e-3) if physical else (1, 1)
    exact, plain, noise = draw(1, 4, [1], [1, 2, 2]), draw(1, 4, [1, 1, 1], []), gain**2 * unit
    balls = [cs.Ball(gain * G, gain * 0.2) for G in exact.eavesdroppers]
    overheard = cs.Problem(
        cs.Channel([gain * exact.receivers[0]], eavesdroppers=balls, noise=noise), power=10 * unit
    )
    unsure = cs.Channel([cs.Ball(gain * h, gain * 0.1) for h in plain.receivers], noise=noise)
    least = cs.Problem(unsure, constraints=[cs.MinRates(1.5)], precoding="linear", objective=cs.MinPower())
    return [
        (overheard, 1.509595),
        (overheard.replace(artificial_noise=True), 2.612164),
        (least, 20.471797 * unit),
    ]


# The power, the outage, whether there is artificial noise, and the best rate by exact integration.
FADING = [
    (10, None, False, 1.496903),
    (10, None, True, 2.281672),
    (10, 0.05, False, 0.0789),
    (10, 0.05, True, 1.415009),
    (100, None, False, 1.708386),
    (100, None, True, 4.410242),
    (100, 0.05, False, 0.0812),
    (100, 0.05, True, 3.451813),
]


def fading_problem(power, outage, artificial_noise):
    channel = cs.Channel([[1, 1j, -1, 0.5]], cs.Fading(np.zeros((1, 4)), outage=outage))
    return cs.Problem(channel, power=power, artificial_noise=artificial_noise)


# The elements, and the best known value. Rounding the first to 2 bits and solving again gives the third.
SURFACES, ROUNDED = {64: 9.75384, 256: 9.57431}, 9.2536
# The antennas, and the optimum.
SENSING = {4: 4.412760, 8: 7.526630, 16: 8.959765, 32: 11.284788, 64: 13.391593}


def surface_problem(elements, bits=None, physical=False):
    """`physical` has gains near 1e-6 and a power of 10 mW."""
    gain, unit = (1e-6, 1e-3) if physical else (1, 1)
    direct, (incident,) = draw(1, 4, [2, 2], [2]), draw(2, 4, [elements], []).receivers
    reflected = [gain**0.5 * 4 / elements * x for x in matrices(3, elements, [2, 2, 2])]
    surface = cs.SurfaceChannel(
        cs.Channel([gain * h for h in direct.receivers], gain * direct.eavesdropper, noise=gain**2 * unit),
        gain**0.5 * incident,
        reflected[:2],
        reflected[2:],
        bits=bits,
    )
    return cs.Problem(surface, [1, 0.5], 10 * unit)


# The seed and the elements, and the best known value.
STREET = {(2, 32): 11.2369, (21, 32): 12.6012, (4, 32): 12.4872, (1, 100): 17.5637}


def street(seed, elements=32, bits=None):
    """A surface as papers have it, at 50 m, with three receivers and two eavesdroppers near it."""
    rng, base, surface = np.random.default_rng(seed), (0, 0), (50, 10)

    def link(start, end, sending, receiving, exponent, k_factor):
        offset = np.subtract(end, start)
        angle, gain = np.arctan2(offset[1], offset[0]), 1e-3 * np.hypot(*offset) ** -exponent
        sight = np.outer(cs.steering(receiving, angle + np.pi).conj(), cs.steering(sending, angle))
        real, imaginary = rng.standard_normal((2, *sight.shape)) / np.sqrt(2)
        return np.sqrt(gain / (k_factor + 1)) * (np.sqrt(k_factor) * sight + real + 1j * imaginary)

    nodes = [(x + rng.uniform(-5, 5), rng.uniform(-5, 5)) for x in (50, 50, 50, 45, 45)]
    direct = [link(base, node, 4, 1, 3.6, 0) for node in nodes]
    incident = link(base, surface, 4, elements, 2.2, 2)
    reflected = [link(surface, node, elements, 1, 2.2, 2) for node in nodes]
    passing = cs.Channel(direct[:3], eavesdroppers=direct[3:], noise=1e-12)
    return cs.SurfaceChannel(passing, incident, reflected[:3], reflected[3:], bits)


def on_street(channel, power=0.1, artificial_noise=True):
    return cs.Problem(
        channel, power=power, precoding="linear", artificial_noise=artificial_noise, leakage="others_as_noise"
    )


def small_surface(seed):
    reflected = draw(seed + 2, 16, [1, 1], [1])
    return cs.SurfaceChannel(
        draw(seed, 4, [1, 1], [1]),
        draw(seed + 1, 4, [16], []).receivers[0],
        [x / 4 for x in reflected.receivers],
        [x / 4 for x in reflected.eavesdroppers],
    )


def mixed_problems():
    """A small surface alone, with an error, and on carriers. Each with its best known value."""
    channels = [
        (small_surface(1), 10, 7.154728),
        (small_surface(1).replace(cascaded_error={"eavesdropper 0": 0.1}), 10, 6.218599),
        (cs.Multicarrier([small_surface(1 + 10 * c) for c in range(8)]), 80, 5.532468),
    ]
    model = {"precoding": "linear", "leakage": "others_known", "streams": 1}
    return [(cs.Problem(channel, [1, 0.5], power, **model), value) for channel, power, value in channels]


def overheard_in_doubt(seed, outage=None):
    """8, [1]x3 with noise at 20 dB. The eavesdropper is in a ball, or fades around its estimate."""
    exact = draw(seed, 8, [1] * 3, [1])
    node = cs.Fading(exact.eavesdropper, 0.1, outage=outage) if outage else cs.Ball(exact.eavesdropper, 0.3)
    return cs.Problem(cs.Channel(exact.receivers, node), power=100, precoding="linear", artificial_noise=True)


def sensing_problem(antennas, physical=False):
    channel, unit = draw(1, antennas, [2, 2], [2]), 1e-3 if physical else 1
    limit = cs.TraceInverse(antennas**2 / 5 / unit)
    return cs.Problem(
        in_physical_units(channel) if physical else channel, [1, 0.5], 10 * unit, [limit], known_signal=True
    )


def multicast(receivers, antennas, seed):
    """The least power of one beam that gives every receiver an SNR of 1."""
    rng = np.random.default_rng(seed)
    H = (rng.normal(size=(receivers, antennas)) + 1j * rng.normal(size=(receivers, antennas))) / np.sqrt(2)
    common = cs.Model(lambda nodes, _, x: [cs.minimum(node.information(x[0]) for node in nodes)], signals=1)
    goal = {"objective": cs.MinPower(), "constraints": [cs.MinRates(np.log(2))]}
    return cs.Problem(cs.Channel(list(H)), model=common, streams=1, **goal)


def near_field_sensing(antennas, seed=0):
    """The least power for four links of 5 bits and a Cramer-Rao bound on a target's range and angle.

    It is convex. The second result builds its semidefinite program, on the seven directions that matter.
    """
    wavelength, places = 3e8 / 28e9, np.linspace(-0.25, 0.25, antennas)

    def response(distance, angle):
        paths = np.hypot(distance * np.cos(angle) - places, distance * np.sin(angle))
        return np.exp(2j * np.pi * (distance - paths) / wavelength), paths

    distances, angles = np.random.default_rng(seed).random((2, 4)) * [[0.5 / wavelength], [np.pi]]
    gains = 1e3 * np.sqrt(wavelength / (4 * np.pi)) / distances
    H = gains[:, None] * [response(*user)[0] for user in zip(distances, angles)]
    target, paths = response(20, np.pi / 4)
    turns = -1j * target * [(20 - places / np.sqrt(2)) / paths - 1, places / paths]
    echo = np.outer(target, target)
    changes = [np.outer(x, target) + np.outer(target, x) for x in turns] + [echo, 1j * echo]
    changes = [x / np.linalg.norm(x) for x in changes]

    def bounded(S, basis):
        seen = [x @ basis for x in changes]
        halves = [[cp.real(cp.sum(cp.multiply(b.T @ a.conj(), S))) for b in seen] for a in seen]
        information, wanted = (cp.bmat(halves) + cp.bmat(halves).T) / 2, cp.Variable((2, 2), symmetric=True)
        return [information >> np.eye(4, 2) @ wanted @ np.eye(2, 4), cp.tr_inv(wanted) <= 0.1]

    def program():
        basis = np.linalg.qr(np.vstack([H, target, turns]).conj().T)[0]
        Q = [cp.Variable((7, 7), hermitian=True) for _ in range(5)]
        limits = [*bounded(sum(Q), basis), *(x >> 0 for x in Q)]
        for own, row in zip(Q, H @ basis):
            unit = row / np.linalg.norm(row)
            limits.append(
                cp.real(unit @ (own / 31 + own - sum(Q)) @ unit.conj()) >= np.linalg.norm(row) ** -2
            )
        return cp.Problem(cp.Minimize(cp.real(cp.trace(sum(Q)))), limits)

    problem = cs.Problem(
        cs.Channel(list(H)), precoding="linear", artificial_noise=True, objective=cs.MinPower()
    )
    return problem.subject_to(
        cs.MinRates(5 * np.log(2)), lambda Q: bounded(sum(Q), np.eye(antennas))
    ), program


def other_quantities(physical=False):
    """By name, a problem and its best known value.

    In physical units, gains are near 1e-6 and power near 1e-2.
    """
    gain, unit = (1e-6, 1e-3) if physical else (1, 1)

    def channel(antennas, receivers, eavesdroppers=(), listener=None):
        nodes = [
            gain * x
            for x in matrices(1, antennas, [*receivers, *eavesdroppers, *[listener] * bool(listener)])
        ]
        count, listeners = len(receivers), {"node": nodes.pop()} if listener else None
        return cs.Channel(
            nodes[:count], eavesdroppers=nodes[count:], noise=unit * gain**2, listeners=listeners
        )

    def problem(channel, power=10, weights=(1, 0.5), **arguments):
        model = {"precoding": "linear", "leakage": "others_known", "streams": 1} | arguments
        return cs.Problem(channel, weights, power * unit, **model)

    surface, short = small_surface(1), cs.Blocklength(200, error=1e-5, leakage=1e-2)
    links = [gain * x for x in (*surface.receivers, surface.eavesdropper)]
    watched = cs.SurfaceChannel(
        channel(4, [1, 1], [], 1), surface.incident, links[:2], listeners={"node": links[2]}
    )
    target = cs.Channel(channel(4, [1, 1]).receivers, gain * cs.steering(4, 0.3), unit * gain**2)
    sharp = cs.Require(lambda s: s.angle_crb(0.3, snr=1 / unit) <= 4e-4)
    harvest, covert = cs.Maximize(lambda s: s.node("node").power()), cs.Covert("node", 0.1, 100)
    splitting = {"precoding": "rate_splitting", "leakage": "others_as_noise", "objective": cs.MaxMin()}
    return {
        "covert": (problem(channel(4, [1, 1], [], 3), constraints=covert), 2.519583),
        "kl10": (
            problem(channel(4, [1, 1], [], 3), constraints=cs.Covert("node", 0.1, 100, "kl10")),
            2.519146,
        ),
        "covert surface": (problem(watched, constraints=covert), 7.161435),
        "short packets": (problem(channel(4, [1, 1], [4]), 100, blocklength=short), 2.469197),
        "short and nulled": (problem(channel(4, [1, 1], [1]), 100, blocklength=short), 5.583644),
        "rate splitting": (problem(channel(3, [1, 1, 1], [1]), 100, None, **splitting), 2.714321),
        "harvest": (
            problem(channel(4, [1, 1], [1], 2), objective=harvest, constraints=cs.MinRates(1)),
            23.7678 * unit * gain**2,
        ),
        "sensing": (problem(target, artificial_noise=True, constraints=sharp), 3.880329),
    }


def least_power_program(H, target):
    """The second-order cone program for SINR floors at one-antenna receivers, in the rows of H."""
    beams = cp.Variable(H.T.shape, complex=True)
    heard = H @ beams
    others = cp.hstack([cp.multiply(1 - np.eye(len(H)), heard), np.ones((len(H), 1))])
    limits = [cp.norm(others, axis=1) <= cp.real(cp.diag(heard)) / target**0.5]
    return cp.Problem(cp.Minimize(cp.norm(beams, "fro")), limits)
