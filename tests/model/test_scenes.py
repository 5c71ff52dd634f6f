"""Scenes against their formulas."""

import pickle

import numpy as np
import pytest

import cvxsec as cs
from benchmarks.references import on_street, street

CLEAR, NEAR = cs.Link(2, k_factor=np.inf), cs.Link(2, k_factor=np.inf, near_field=True)
THROUGH = cs.Link(2.2, k_factor=2)
STREET = cs.Scene(
    cs.Site((0, 0), antennas=4),
    [cs.Site((50, 0), radius=5)] * 3,
    [cs.Site((45, 0), radius=5)] * 2,
    surface=cs.Site((50, 10), antennas=32),
    direct=cs.Link(3.6),
    incident=THROUGH,
    reflected=THROUGH,
    noise=cs.dbm(-90),
)


def pair(link, place=(30, 40), antennas=(4, 2), **options):
    return cs.Scene(cs.Site((0, 0), antennas[0]), [cs.Site(place, antennas[1])], direct=link, **options)


def matrices(scene, draws=1):
    return np.array([x.receivers[0] for x in scene.draw(draws)])


@pytest.mark.parametrize("options", [{}, {"carriers": 4, "taps": 2}])
@pytest.mark.parametrize(("k_factor", "paths"), [(0, None), (3, None), (0, 5), (3, 5)])
def test_mean_gains_and_rician_factors(k_factor, paths, options):
    drawn = matrices(pair(cs.Link(2.5, 20, k_factor, paths), **options), 600)
    sight, gain = np.mean(np.abs(drawn.mean(axis=0)) ** 2), 1e-2 / 50**2.5
    assert np.mean(np.abs(drawn) ** 2) == pytest.approx(gain, rel=0.05)
    assert sight / drawn.var(axis=0).mean() == pytest.approx(k_factor, rel=0.08, abs=0.01)


def test_a_line_of_sight_follows_steering():
    angle = np.arctan2(40, 30)
    expected = np.outer(cs.steering(2, angle + np.pi), cs.steering(4, angle)) * np.sqrt(1e-3) / 50
    np.testing.assert_allclose(matrices(pair(CLEAR))[0], expected, rtol=1e-12)


def test_a_planar_array_is_counted_row_by_row():
    ((row,),) = matrices(pair(CLEAR, (20, 30, 60), [(2, 3), 1]))
    expected = np.kron(cs.steering(2, np.arcsin(6 / 7)), cs.steering(3, np.arcsin(3 / 7)))
    np.testing.assert_allclose(row, expected * np.sqrt(1e-3) / 70, rtol=1e-12)


def test_a_surface_has_the_gains_of_both_its_links():
    scene = STREET.replace(receivers=[cs.Site((50, 0))], incident=CLEAR, reflected=CLEAR, direct=None)
    (drawn,) = scene.draw()
    np.testing.assert_allclose(np.abs(drawn.incident) ** 2, 1e-3 / 2600)
    np.testing.assert_allclose(np.abs(drawn.receivers[0]) ** 2, 1e-3 / 100)
    assert not drawn.direct.receivers[0].any()


def test_few_paths_give_a_low_rank():
    assert np.linalg.matrix_rank(matrices(pair(cs.Link(2, paths=2), antennas=(8, 8)))[0]) == 2


def test_the_near_field_has_exact_distances():
    (drawn,) = matrices(pair(NEAR, (0.3, 0.2), (16, 3), wavelength=0.01))
    sending, receiving = (0.005j * (np.arange(n) - (n - 1) / 2) for n in (16, 3))
    distances = np.abs(0.3 + 0.2j + receiving[:, None] - sending)
    ratios = drawn / (np.sqrt(1e-3) / distances * np.exp(-2j * np.pi * distances / 0.01))
    np.testing.assert_allclose(ratios, ratios[0, 0] / abs(ratios[0, 0]), atol=1e-9)


def test_the_near_field_tends_to_the_far_field():
    def error(distance):
        near, far = (
            matrices(pair(x, (distance, distance / 2), (16, 3), wavelength=0.01)) for x in (NEAR, CLEAR)
        )
        return np.abs(near / far - 1).max()

    assert error(0.3) > 0.5 and error(1e4) < 1e-4 and error(1e3) == pytest.approx(10 * error(1e4), rel=0.01)


def test_sites_fill_their_discs_evenly():
    offsets = np.array([STREET.positions(k)["receiver 1"] - (50, 0, 0) for k in range(500)])
    radii = np.linalg.norm(offsets, axis=1)
    assert radii.max() <= 5 and np.mean(radii < 5 / np.sqrt(2)) == pytest.approx(0.5, abs=0.06)
    assert np.abs(offsets.mean(axis=0)).max() < 0.4 and not offsets[:, 2].any()


def test_a_draw_keeps_its_numbers():
    third = STREET.draw(5, seed=4)[2]
    others = [STREET, pickle.loads(pickle.dumps(STREET)), STREET.replace(eavesdroppers=[])]
    for other in (x.draw(seed=4, first=2)[0] for x in others):
        np.testing.assert_array_equal(other.receivers, third.receivers)
        np.testing.assert_array_equal(other.direct.receivers, third.direct.receivers)
    moved = STREET.replace(surface=cs.Site((50.001, 10), 32)).draw(3, seed=4)[2]
    assert 0 < np.linalg.norm(moved.incident - third.incident) < 1e-3 * np.linalg.norm(third.incident)
    fewer = STREET.replace(surface=cs.Site((50, 10), 8)).draw(3, seed=4)[2]
    np.testing.assert_allclose(fewer.incident, third.incident[:8])
    assert not np.array_equal(STREET.draw(3, seed=5)[2].incident, third.incident)


def test_movable_antennas_start_as_the_fixed_array():
    scene = pair(cs.Link(2, k_factor=1, paths=3))
    (moving,) = scene.replace(region=[(0, 4)]).draw()
    np.testing.assert_allclose(moving.at(np.arange(4) / 2).receivers[0], matrices(scene)[0], atol=1e-15)


def test_listeners_kinds_and_carriers():
    changes = {"listeners": {"warden": cs.Site((20, 5), 2)}, "kind": cs.Star(["warden"]), "carriers": 2}
    (drawn,) = STREET.replace(surface=cs.Site((50, 10), (2, 2)), **changes).draw()
    solution = on_street(drawn).subject_to(cs.InterferenceLimit("warden", 1e-12)).solve(starts=1)
    assert solution.status == "converged" and solution.coefficients.shape == (2, 4) and solution.value > 0


@pytest.mark.long
def test_a_scene_gives_the_curve_of_street():
    def curve(draws):
        solutions = [
            cs.solve_many([on_street(x, power) for x in draws], starts=1) for power in (1e-3, 1e-2, 0.1)
        ]
        return [np.mean([x.value for x in own]) for own in solutions]

    # Its nodes lie in squares, and the scene's in discs.
    assert curve(STREET.draw(150)) == pytest.approx(curve([street(k) for k in range(150)]), rel=0.08)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pair(CLEAR, (0, 0, 0)), "the transmitter and receiver 0 coincide"),
        (lambda: STREET.replace(receivers=[cs.Site((50, 10))]), "the surface and receiver 0 coincide"),
        (lambda: pair(NEAR, (0, 0.5), (2, 2), wavelength=1), "antennas coincide"),
        (lambda: pair(NEAR), "needs the scene's wavelength"),
        (lambda: pair([CLEAR] * 2), "2 links, and the scene has 1"),
        (lambda: pair(2.2), "link from the transmitter to receiver 0"),
        (lambda: pair(CLEAR, surface=cs.Site((1, 1))), "give incident="),
        (lambda: pair(CLEAR, bits=2), "give surface="),
        (lambda: pair(cs.Link(2), region=[(0, 4)]), "must have paths="),
        (lambda: STREET.replace(receivers=cs.Site((1, 1))), "must be a list"),
        (lambda: STREET.replace(surface=(50, 10)), "surface"),
        (lambda: STREET.replace(elements=3), "Unknown argument 'elements'"),
        (lambda: STREET.draw(10**9), "draws"),
        (lambda: pair(CLEAR, antennas=(10**9, 1)), "GiB|antennas"),
        (lambda: cs.Site((1, 2, 3, 4)), "position"),
        (lambda: cs.Site((1, np.nan)), "position"),
        (lambda: cs.Site((1, 2), 0), "antennas"),
        (lambda: cs.Site((1, 2), radius=-1), "radius"),
        (lambda: cs.Link(-2), "exponent"),
        (lambda: cs.Link(2, k_factor=-3), "k_factor"),
        (lambda: cs.Link(2, paths=0), "paths"),
    ],
)
def test_what_cannot_be_is_refused_by_its_cause(make, words):
    with pytest.raises(cs.InvalidInputError, match=words):
        make()
