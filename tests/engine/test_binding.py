"""No input crashes the interpreter, and no answer depends on the threads, the batch or the build."""

import _thread
import importlib
import multiprocessing
import signal
import threading

import numpy as np
import pytest

import cvxsec as cs
from cvxsec.methods import engine
from cvxsec.methods.run import Run
from cvxsec.numerics import native
from cvxsec.presolve.program import lower
from tests.engine.cases import CASES, HARDWARE, NOISE, UNCERTAIN, random_case
from tests.internals import instance_of


def arrays_of(name):
    instance = instance_of(random_case(name, 1))
    start = np.ones((1, instance.blocks, instance.dimension, instance.carriers)) / 10
    return engine.arguments(lower(instance), instance, Run(starts=2), [start], None, steps=[8])


def spoiled(array, rng):
    yield array[None]
    yield array.astype(np.float32 if array.dtype.kind == "i" else np.int64, casting="unsafe", order="C")
    for axis in range(array.ndim):
        yield np.concatenate([array, array], axis)
        yield np.ascontiguousarray(array.take(range(array.shape[axis] // 2), axis))
    for value in (-1, 0, 3, 2**40) if array.dtype.kind == "i" else (np.nan, -1e300, 0, 1e300):
        if array.size:
            changed = array.copy()
            changed.flat[rng.integers(array.size)] = value
            yield changed


@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning", "ignore:invalid value")
@pytest.mark.parametrize(
    "name",
    [
        "max-min",
        "carriers",
        "log-det",
        "exponential",
        "served by",
        "ball behind a surface",
        "outage",
        *(x for x in HARDWARE if "parametric" not in x),
    ],
)
def test_a_spoiled_array_is_refused_by_name_or_solved(name):
    arrays, rng, refused = arrays_of(name), np.random.default_rng(0), set()
    for key, array in arrays.items():
        for bad in spoiled(array, rng):
            try:
                found = native.engine().solve(arrays | {key: bad, "seconds": np.array(0.02)}, lambda: None)
            except ValueError as error:
                assert "The engine's array '" in str(error)
                refused.add(key)
            else:
                assert len(found["factors"]) == len((arrays | {key: bad})["channels"])
    assert refused == set(arrays) - {"seconds"}


def test_a_missing_array_is_named():
    arrays = arrays_of("caps")
    del arrays["form_rows"]
    with pytest.raises(ValueError, match="'form_rows' is missing"):
        native.engine().solve(arrays, lambda: None)


@pytest.mark.parametrize("name", CASES | UNCERTAIN)
def test_the_answer_does_not_depend_on_the_threads(name):
    problem = random_case(name, 1)
    one, three = (problem.solve("direct", starts=5, threads=n) for n in (1, 3))
    assert one.status in ("optimal", "converged") and problem.evaluate(one).feasible
    np.testing.assert_array_equal(one.covariances, three.covariances)


def draws(count):
    return [cs.Problem(x, power=100, **NOISE) for x in cs.rayleigh(4, [1] * 3, [1, 1], draws=count)]


def value_of(problem):
    return problem.solve("direct", threads=2).value


def test_the_answer_does_not_depend_on_the_rest_of_a_batch():
    problems = draws(6)
    together, backwards = cs.solve_many(problems, threads=2), cs.solve_many(problems[:1:-1], threads=1)
    for each, other in zip(together[:1:-1], backwards):
        np.testing.assert_array_equal(each.covariances, other.covariances)
    assert together[0].value == value_of(problems[0])


@pytest.mark.filterwarnings("ignore:This process.*is multi-threaded")
@pytest.mark.parametrize("method", [x for x in multiprocessing.get_all_start_methods() if x != "forkserver"])
def test_it_runs_in_a_child_process(method):
    (problem,) = draws(1)
    expected = value_of(problem)
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.apply(problem.solve, ("direct",), {"threads": 2}).value == pytest.approx(
            expected, rel=1e-9
        )


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_ends_a_search_that_would_take_days(threads):
    (problem,) = draws(1)
    # A process that was started in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        cs.solve_many([problem] * 400, starts=10_000, threads=threads)
    signal.signal(signal.SIGINT, before)
    assert value_of(problem) > 0


def test_the_portable_build_agrees(monkeypatch):
    pytest.importorskip("cvxsec._engine_avx2", reason="only a wheel has two builds")
    problems = [
        random_case(name, 0) for name in ("dirty paper", "noise", "max-min", "covariance", "carriers")
    ]
    expected = [problem.solve("direct").value for problem in problems]
    monkeypatch.setattr(native, "engine", lambda: importlib.import_module("cvxsec._engine"))
    assert [problem.solve("direct").value for problem in problems] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("threads", [0, -1, 1.5, "2"])
def test_threads_must_be_a_count(threads):
    with pytest.raises(cs.InvalidInputError, match="threads"):
        draws(1)[0].solve(threads=threads)
