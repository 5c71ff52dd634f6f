"""Surfaces, carriers and uncertain nodes together."""

import json
import pickle

import numpy as np
import pytest

import cvxsec as cs
from benchmarks.references import mixed_problems, small_surface
from cvxsec.cli import main
from tests.helpers import gaussian
from tests.models import information

SURFACE, OTHER = (small_surface(seed).replace(elements=6) for seed in (1, 11))
(H0, H1), G = SURFACE.direct.receivers, SURFACE.direct.eavesdropper
(R0, R1), RG = SURFACE.receivers, SURFACE.eavesdropper
SCATTER = 0.1 * gaussian(np.random.default_rng(0), 30, 1, 6)
EAVESDROPPER = "eavesdropper 0"


def direct(first=H0, listener=G):
    return cs.Channel([first, H1], listener)


def problem_on(channel, **more):
    power = 10 * getattr(channel, "n_carriers", 1)
    return cs.Problem(channel, [1, 0.5], power, precoding="linear", leakage="others_known", **more)


BALLS = {
    "direct": SURFACE.replace(direct=direct(cs.Ball(H0, 0.1), cs.Ball(G, 0.2))),
    "reflected": SURFACE.replace(receivers=[cs.Ball(R0, 0.05), R1], eavesdroppers=[cs.Ball(RG, 0.1)]),
    "cascaded": SURFACE.replace(cascaded_error={"receiver 1": 0.03, EAVESDROPPER: 0.1}),
    "all three": SURFACE.replace(
        direct=direct(H0, cs.Ball(G, 0.1)),
        eavesdroppers=[cs.Ball(RG, 0.05)],
        cascaded_error={EAVESDROPPER: 0.05},
    ),
}
FADINGS = {
    "Gaussian": SURFACE.replace(direct=direct(H0, cs.Fading(G, 0.1)), eavesdroppers=[cs.Fading(RG, 0.01)]),
    "correlated": SURFACE.replace(eavesdroppers=[cs.Fading(RG, 0.01, correlation=0.9)]),
    "draws": SURFACE.replace(eavesdroppers=[cs.Fading.from_draws(RG + SCATTER)]),
    "outage": SURFACE.replace(eavesdroppers=[cs.Fading(RG, 0.01, correlation=0.9, outage=0.1)]),
}
CARRIERS = {
    "surfaces": cs.Multicarrier([SURFACE, OTHER]),
    "two bits": cs.Multicarrier([SURFACE, OTHER]).replace(bits=2),
    "balls": cs.Multicarrier([direct(H0, cs.Ball(G, 0.3)), OTHER.direct, direct(cs.Ball(H0, 0.1), 2 * G)]),
    "fading": cs.Multicarrier([direct(H0, cs.Fading(G, x, 0.5)) for x in (0.1, 0.5)]),
    "balls and surfaces": cs.Multicarrier(
        [BALLS["all three"], OTHER.replace(cascaded_error={EAVESDROPPER: 0.2})]
    ),
    "fading and surfaces": cs.Multicarrier([FADINGS["draws"], OTHER]),
}
EVERY_MIX = BALLS | FADINGS | CARRIERS


def sampled(link, rng, count):
    """On the boundary of a ball, or by the law of a fading link."""
    if not isinstance(link, cs.Ball | cs.Fading):
        return np.broadcast_to(link, (count, *link.shape))
    white = gaussian(rng, count, *link.shape)
    if isinstance(link, cs.Ball):
        return link.estimate + link.radius * white / np.linalg.norm(white, axis=(1, 2), keepdims=True)
    if link.draws is not None:
        return link.draws[np.arange(count) % len(link.draws)]
    root = (
        np.eye(link.shape[1]) if link.correlation is None else np.linalg.cholesky(link.correlation).conj().T
    )
    return link.mean + np.sqrt(link.variance) * white @ root


def true_rows(channel, phases, rng, count):
    """Each node's row, from samples of each of its links: (nodes, count, n_t)."""
    if not isinstance(channel, cs.SurfaceChannel):
        return np.array([sampled(x, rng, count)[:, 0] for x in channel.receivers + channel.eavesdroppers])
    rows, turns = true_rows(channel.direct, None, rng, count), np.exp(1j * phases)
    names = "receiver 0", "receiver 1", EAVESDROPPER
    for row, name, link in zip(rows, names, channel.receivers + channel.eavesdroppers):
        cascaded = sampled(link, rng, count).swapaxes(1, 2) * channel.incident
        # The worst errors of a cascaded channel follow the phases.
        error = turns.conj()[:, None] * gaussian(rng, count, 1, 4)
        error *= channel.cascaded_error.get(name, 0) / np.linalg.norm(error, axis=(1, 2), keepdims=True)
        row += turns @ (cascaded + error)
    return rows


def informations(solution, count=60_000):
    """What each receiver and the eavesdropper learn of each message: (2, carriers, messages, count)."""
    channel, rng, found = solution.problem.channel, np.random.default_rng(1), []
    for c, own in enumerate(getattr(channel, "channels", [channel])):
        rows = true_rows(own, solution.phases, rng, count)
        Q = [x.reshape(-1, 4, 4)[c] for x in solution.covariances]
        heard = np.array([np.vecdot(rows, rows @ x).real for x in Q])
        learnt = [np.log1p(heard[k, k] / (1 + heard[1 - k, k])) for k in (0, 1)]
        found.append([learnt, np.log1p(heard[:, 2])])
    return np.swapaxes(found, 0, 1)


@pytest.mark.parametrize("case", range(3))
def test_the_best_known_values(case):
    problem, value = mixed_problems()[case]
    solution = problem.solve()
    assert solution.value >= value * (1 - 1e-4) and solution.status == "converged"
    learnt, leaked = informations(solution)
    assert (solution.rates <= (learnt.min(axis=-1) - leaked.max(axis=-1)).mean(axis=0) + 1e-9).all()


def test_a_cascaded_error_in_closed_form():
    problem, _ = mixed_problems()[1]
    solution = problem.solve()
    *receivers, (g,) = true_rows(small_surface(1), solution.phases, np.random.default_rng(0), 1)
    beams = [x[:, 0] for x in solution.precoders]
    for k, (h,) in enumerate(receivers):
        sinr = abs(h @ beams[k]) ** 2 / (1 + abs(h @ beams[1 - k]) ** 2)
        leak = abs(g @ beams[k]) + 0.1 * np.sqrt(16) * np.linalg.norm(beams[k])
        assert solution.rates[k] == pytest.approx(np.log1p(sinr) - np.log1p(leak**2), rel=1e-7)


@pytest.mark.parametrize("name", [*BALLS, "balls", "balls and surfaces"])
def test_no_sampled_error_breaks_a_guarantee_and_some_come_near(name):
    solution = problem_on(EVERY_MIX[name]).solve()
    learnt, leaked = informations(solution)
    worst = (learnt.min(axis=-1) - leaked.max(axis=-1)).mean(axis=0)
    assert (solution.rates <= worst + 1e-9).all() and solution.sum_rate > 0.8 * worst.sum() > 0


@pytest.mark.parametrize("name", [*FADINGS, "fading", "fading and surfaces"])
def test_fading_rates_are_those_of_samples_of_the_links(name):
    solution = problem_on(EVERY_MIX[name]).solve()
    learnt, leaked = informations(solution)
    leaked = np.quantile(leaked, 0.9, axis=-1) if name == "outage" else leaked.mean(axis=-1)
    assert solution.rates == pytest.approx((learnt.mean(axis=-1) - leaked).mean(axis=0), abs=0.03)


@pytest.mark.parametrize("name", EVERY_MIX)
def test_the_design_beats_the_baselines_and_every_file_keeps_it(name, tmp_path):
    problem = pickle.loads(pickle.dumps(problem_on(EVERY_MIX[name])))
    solution = problem.solve()
    assert solution.value > max(cs.baselines.slnr(problem).value, cs.baselines.zero_forcing(problem).value)
    plain = problem.replace(channel=solution.designed_channel)
    assert plain.evaluate(solution.covariances).value == pytest.approx(solution.value, rel=1e-9)
    for suffix in ".npz", ".mat", ".json":
        cs.save(solution, tmp_path / f"a{suffix}")
        loaded = cs.load_solution(tmp_path / f"a{suffix}")
        assert repr(loaded) == repr(solution) and repr(loaded.problem) == repr(problem)
        assert loaded.problem.evaluate(loaded).value == pytest.approx(solution.value, rel=1e-9)
        np.testing.assert_array_equal(loaded.channel_gradient()[0], solution.channel_gradient()[0])
        np.testing.assert_array_equal(loaded.history.best, solution.history.best)


def test_equal_carriers_are_one_carrier():
    for channel in SURFACE, BALLS["cascaded"], direct(H0, cs.Ball(G, 0.3)):
        one, three = (problem_on(x).solve().value for x in (channel, cs.Multicarrier([channel] * 3)))
        assert three == pytest.approx(one, rel=1e-4)


def test_carriers_without_errors_have_the_rates_of_the_textbook():
    solution = problem_on(CARRIERS["surfaces"]).solve()
    Q, rates = solution.covariances, np.zeros(2)
    for c, surface in enumerate([SURFACE, OTHER]):
        *receivers, listener = true_rows(surface, solution.phases, np.random.default_rng(0), 1)
        for k, h in enumerate(receivers):
            rates[k] += information(h, 1, Q[k][c], Q[1 - k][c]) - information(
                listener, 1, Q[k][c], 0 * Q[k][c]
            )
    assert solution.rates == pytest.approx(rates / 2) and solution.phases.shape == (6,)


def test_a_checkpoint_tells_every_mix_apart(tmp_path):
    channels = [*EVERY_MIX.values(), SURFACE, SURFACE.replace(cascaded_error={EAVESDROPPER: 0.3})]
    channels += [direct(H0, cs.Ball(G, 0.3, correlation=x)) for x in (None, 0.5, 0.9)]
    for channel in channels:
        table = cs.sweep(problem_on, [channel], schemes=["rzf"], checkpoint=tmp_path / "a")
        assert table["weighted_sum_rate"][0] == cs.baselines.rzf(problem_on(channel)).value


def test_picked_users_keep_their_errors(tmp_path):
    cs.save(BALLS["cascaded"].replace(receivers=[R0, cs.Ball(R1, 0.2)]), tmp_path / "a.npz")
    picked = cs.load_channel(tmp_path / "a.npz", users=[0], eavesdropper=1)
    assert picked.cascaded_error == {EAVESDROPPER: 0.03} and picked.eavesdropper.radius == 0.2


@pytest.mark.parametrize("carriers", [False, True])
def test_the_command_adds_errors_to_a_saved_surface(carriers, tmp_path, capsys):
    def stated(surface):
        return cs.Multicarrier([surface] * 2) if carriers else surface

    cs.save(stated(SURFACE), path := tmp_path / "a.mat")
    flags = "--power 10 --eavesdropper-radius 0.2 --eavesdropper-cascaded-error 0.1 --json"
    assert main(["solve", str(path), *flags.split()]) == 0
    surface = SURFACE.replace(direct=direct(H0, cs.Ball(G, 0.2)), cascaded_error={EAVESDROPPER: 0.1})
    assert json.loads(capsys.readouterr().out)["value"] == cs.Problem(stated(surface), power=10).solve().value
    assert main(["solve", "example1", *flags.split()]) == 2 and "no surface" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("action", "text"),
    [
        (
            lambda: SURFACE.replace(cascaded_error={"eavesdropper 1": 1}),
            "names 'eavesdropper 1', and the nodes",
        ),
        (lambda: SURFACE.replace(cascaded_error={EAVESDROPPER: -1}), "cascaded_error.*non-negative"),
        (lambda: SURFACE.replace(cascaded_error=0.1), "must map nodes' names"),
        (lambda: SURFACE.replace(eavesdroppers=[cs.Ball(G, 1)]), r"eavesdroppers\[0\] has shape \(1, 4\)"),
        (lambda: SURFACE.replace(incident=cs.Ball(SURFACE.incident, 1)), "Use cascaded_error"),
        (lambda: SURFACE.replace(eavesdroppers=[cs.Ball(RG, 1, correlation=0.5)]), "turn with the phases"),
        (lambda: FADINGS["draws"].replace(cascaded_error={EAVESDROPPER: 1}), "one kind of error"),
        (lambda: FADINGS["draws"].replace(direct=direct(H0, cs.Fading(G))), "both be Gaussian"),
        (lambda: FADINGS["outage"].replace(direct=direct(H0, cs.Fading(G))), "same outage"),
        (lambda: cs.Multicarrier([SURFACE, SURFACE.replace(elements=5)]), "same surface.*5 elements"),
        (lambda: cs.Multicarrier([SURFACE, SURFACE.replace(bits=1)]), "same surface.*bits=1"),
        (lambda: cs.Multicarrier([SURFACE, SURFACE.direct]), "same surface.*none"),
        (lambda: cs.Multicarrier([FADINGS["outage"]] * 2), "cannot hold an outage"),
        (lambda: cs.Multicarrier([BALLS["direct"], FADINGS["draws"]]), "Ball on some carriers"),
        (lambda: cs.Problem(BALLS["cascaded"], power=1), "precoding='linear'"),
    ],
)
def test_refusals_name_their_cause(action, text):
    with pytest.raises(cs.InvalidInputError, match=text):
        action()
