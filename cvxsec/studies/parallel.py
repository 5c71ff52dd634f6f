"""Runs chunks of work here, on joblib, or on any concurrent.futures executor."""

import pickle
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

import cloudpickle
import joblib

from cvxsec.errors import InvalidInputError, SolverFailedError
from cvxsec.problem.runtime import as_worker

_ATTEMPTS = 3
# Chunks that wait at an executor at once: enough for a large cluster, and few enough for its memory.
_IN_FLIGHT = 512
# On Windows, a wait without a time limit does not take Ctrl-C.
_POLL_SECONDS = 0.2


def run_chunks(
    work: Callable[[Any], Any],
    chunks: Iterable[Any],
    n_jobs: int,
    executor: Executor | None,
    lost: Callable[[Any, BaseException], Any],
) -> Iterator[Any]:
    """Each chunk's result, as soon as it is ready. `lost` gives the result of a chunk that kept dying."""
    if executor is None and n_jobs == 1:
        yield from map(work, chunks)
        return
    # Standard executors cannot pickle a lambda, so the work travels as bytes.
    try:
        payload = cloudpickle.dumps(work)
    except Exception as error:
        raise InvalidInputError(
            f"build or a scheme cannot be sent to other processes ({error}). Use n_jobs=1."
        ) from error
    if executor is not None:
        yield from _on_executor(payload, iter(chunks), executor, lost)
        return
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        results = parallel(
            joblib.delayed(_run_pickled)(payload, cloudpickle.dumps(chunk)) for chunk in chunks
        )
    try:
        yield from results
    except BrokenExecutor as error:
        raise _broken(error) from error


def _run_pickled(work: bytes, chunk: bytes) -> Any:
    with as_worker():
        return pickle.loads(work)(pickle.loads(chunk))


def _broken(error: BaseException | str) -> SolverFailedError:
    return SolverFailedError(
        f"The workers died ({error}). With checkpoint=, the same call goes on where this one stopped."
    )


def _on_executor(
    payload: bytes, chunks: Iterator[Any], executor: Executor, lost: Callable[[Any, BaseException], Any]
) -> Iterator[Any]:
    waiting: dict[Future[Any], tuple[Any, int]] = {}
    ready: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()

    def submit(chunk: Any, attempt: int) -> None:
        # The attempt is part of the call, or Dask would answer a retry with the stored failure.
        pickled = cloudpickle.dumps(chunk)
        try:
            future = executor.submit(_run_attempt, payload, pickled, attempt)
        except Exception as error:
            raise _broken(error) from error
        waiting[future] = chunk, attempt
        future.add_done_callback(ready.put)

    try:
        while True:
            while len(waiting) < _IN_FLIGHT and (chunk := next(chunks, None)) is not None:
                submit(chunk, 1)
            if not waiting:
                return
            try:
                future = ready.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if _has_lost_its_cluster(executor):
                    raise _broken("the Dask cluster has closed") from None
                continue
            chunk, attempt = waiting.pop(future)
            error = (
                SolverFailedError("the executor cancelled the work")
                if future.cancelled()
                else future.exception()
            )
            if error is None:
                yield future.result()
            elif isinstance(error, InvalidInputError | BrokenExecutor | KeyboardInterrupt):
                raise error
            elif attempt < _ATTEMPTS:
                submit(chunk, attempt + 1)
            else:
                yield lost(chunk, error)
    except BrokenExecutor as error:
        raise _broken(error) from error
    finally:
        for future in waiting:
            future.cancel()


def _has_lost_its_cluster(executor: Executor) -> bool:
    """Dask leaves its futures waiting for ever, and offers no public way to ask."""
    return getattr(getattr(executor, "_client", None), "status", "running") != "running"


def _run_attempt(work: bytes, chunk: bytes, attempt: int) -> Any:
    return _run_pickled(work, chunk)
