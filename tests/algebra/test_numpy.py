"""The same code gives the same numbers on variables and on arrays, and what cannot is refused by name."""

import math
import pickle

import numpy as np
import pytest

import cvxsec as cs
from tests.helpers import gaussian
from tests.random_formulas import STEPS, random_function, variables


def value_of(formula, setting):
    return cs.Channel([np.ravel(formula)[None]]).at(setting).receivers[0].reshape(formula.shape)


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("kinds", [(False, False), (True, True), (False, True), (True, None), (None, True)])
def test_each_function_equals_numpys(name, kinds):
    """None stands for a constant."""
    rng = np.random.default_rng(1)
    arrays = [gaussian(rng, 3, 3) if kind else rng.normal(size=(3, 3)) for kind in kinds]
    given = [x if kind is None else cs.Variable((3, 3), complex=kind) for kind, x in zip(kinds, arrays)]
    formula, expected = STEPS[name](*given), STEPS[name](*arrays)
    setting = {x: value for x, value in zip(given, arrays) if x is not value}
    formula = formula + 0 * sum(setting)
    assert formula.shape == expected.shape
    np.testing.assert_allclose(value_of(formula, setting), expected, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("seed", range(60))
def test_random_formulas_equal_numpys_and_survive_a_pickle(seed):
    function, unknowns = random_function(seed), variables()
    formula = function(unknowns) + 0 * sum(unknowns)
    setting = {x: np.random.default_rng(seed).uniform(-1, 1, (3, 3)).astype(x.dtype) for x in unknowns}
    for own in formula, pickle.loads(pickle.dumps(formula)):
        np.testing.assert_allclose(value_of(own, setting), function(setting.values()), rtol=1e-9, atol=1e-11)


def test_a_long_formula_needs_no_deep_stack():
    x = y = cs.Variable(bounds=(0, 1))
    for _ in range(2000):
        y = np.sin(y) + 1e-3
    channel = pickle.loads(pickle.dumps(cs.Channel([[y * x]])))
    assert cs.Problem(channel, power=1).solve(starts=1)[x] == pytest.approx(1, abs=1e-4)


def assign(x):
    F = np.zeros((2, 3))
    F[0] = x


def add_in_place(x):
    F = np.zeros(3)
    F += x


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (np.floor, "cannot go through floor"),
        (np.linalg.det, "cannot go through det"),
        (lambda x: np.maximum(x, 0), "cannot go through maximum"),
        (np.add.reduce, "add.reduce"),
        (lambda x: np.array([x, x]), r"np\.stack"),
        (lambda x: np.r_[x, 1], r"np\.stack"),
        (lambda x: np.ones((3, 3)).dot(x), "A @ x"),
        (lambda x: math.sin(x[0]), "NumPy's"),
        (assign, r"np\.stack"),
        (add_in_place, r"F = F \+ x"),
        (lambda x: 1 if x[0] >= 0 else 2, "if, min, max"),
        (lambda x: max(x), "cannot decide"),
        (lambda x: 1j * x <= 1, "real sides"),
        (lambda x: x + np.ones(4), r"add cannot take formulas of the shapes \(3,\) and \(4,\)"),
        (lambda x: np.ones((2, 2)) @ x, r"\(2, 2\) and \(3,\): the left one needs a column"),
        (lambda x: x.reshape(2, 2), "reshape"),
        (lambda x: x[x], "cannot be an index"),
        (lambda x: x[3:], "cannot be empty"),
        (lambda x: x * np.nan, "NaN"),
        (lambda x: x / 0, "divided by 0"),
        (lambda x: np.arcsin(1j * x), "real formulas only"),
        (lambda x: np.linalg.norm(np.outer(x, x), 2), "ord=2"),
        (lambda x: cs.interpolate(x, [0, 0], [1, 2]), "must be real and rise"),
        (lambda x: np.outer(np.tile(x, 5000), np.tile(x, 5000)), "the limit is 2 GiB"),
        (lambda x: cs.Channel([x * cs.Variable(name="x")]), "Two variables are named 'x'"),
        (lambda x: cs.Channel([np.log(-1 - x**2)]), "log, in a formula of 'x', is not finite at any start"),
        (lambda x: cs.Channel([np.sqrt(-1 - x**2)]), r"The power 0\.5"),
        (lambda x: cs.Channel(np.outer(x, x)), "ambiguous"),
        (lambda x: cs.Channel([x, x[:2]]), r"receivers\[1\]"),
        (lambda x: cs.PerAntennaPower(x), "must be numbers, and is a formula"),
        (
            lambda x: cs.Problem(cs.Channel([x]), power=1, objective=cs.Maximize(lambda s: x)),
            "one real number",
        ),
    ],
)
def test_bad_input_names_its_cause(code, words):
    with pytest.raises(cs.InvalidInputError, match=words):
        code(cs.Variable(3, name="x"))


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (lambda: cs.Variable(0), "whole number"),
        (lambda: cs.Variable(3, (1, 0)), "above its high"),
        (lambda: cs.Variable(3, [(0, 1)] * 3), r"must be \(low, high\)"),
        (lambda: cs.Variable(3, ([0, 0], 1)), r"a bound has the shape \(2,\)"),
        (lambda: cs.Variable(3, (0, 1), complex=True), "no bounds"),
        (lambda: cs.Variable(3, (0, 1), start=2), "start breaks its bounds"),
        (lambda: cs.Variable(3, (0, 1e-12), start=2e-12), "start breaks its bounds"),
        (lambda: cs.Variable(levels=[1, 1]), "different values"),
        (lambda: cs.Variable(levels=[1, 2], start=1.5), "its levels"),
        (lambda: cs.Variable((300, 300)), "the limit is 65,536"),
        (lambda: cs.Channel([(cs.Phases(40_000) * cs.Phases(40_000)).sum()[None]]), "80,000 real unknowns"),
        (lambda: cs.Phases(2, start=[0.3, 0.1]), r"np\.exp\(1j \* angles\)"),
        (lambda: cs.Phases(2, 1, start=1j), "bits=1"),
        (lambda: cs.Unitary((2, 3)), "equally long"),
        (lambda: cs.Unitary(2, True, start=[[0, 1], [-1, 0]]), r"U = U\^T"),
        (lambda: cs.Positions(4, [(0, 1)], 0.5), "4 points do not fit"),
        (lambda: cs.Positions(2, [(0, 1e-6)], 5e-7, start=[0, 4e-7]), "spacing=5e-07"),
        (lambda: cs.Selection(3, 4), "do not fit"),
        (lambda: cs.Selection(3, 2, start=[1, 0, 0]), "count=2"),
        (lambda: cs.Variable(name=3), "name must be some text"),
    ],
)
def test_rules_that_nothing_can_keep_are_refused(code, words):
    with pytest.raises(cs.InvalidInputError, match=words):
        code()
