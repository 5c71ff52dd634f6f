"""The optimal value as a differentiable function of the channels, for PyTorch (the extra `[torch]`)."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np

from cvxsec import checks
from cvxsec.channels.multicarrier import check_fixed, with_nodes
from cvxsec.channels.uncertainty import Uncertain
from cvxsec.errors import CvxsecError, InvalidInputError
from cvxsec.hardware.surface import SurfaceChannel
from cvxsec.numerics.linalg import Array
from cvxsec.problem import Problem
from cvxsec.problem.options import Options
from cvxsec.problem.pipeline import solve_all
from cvxsec.problem.report import warn_about
from cvxsec.problem.solution import Solution, gradient_of
from cvxsec.studies.common import restated, study_options

try:
    import torch
except ImportError as error:
    raise ImportError(
        "cvxsec.torch needs PyTorch. Run `pip install torch` (the extra cvxsec[torch])."
    ) from error

__all__ = ["optimal_value"]


def optimal_value(
    problem: Problem, receivers: Sequence[Any], eavesdroppers: Sequence[Any] = (), **options: Any
) -> torch.Tensor:
    """The `value` of the problem's solution on these channels, with `Solution.channel_gradient` behind it.

    The solve runs on the CPU in double precision. Reverse mode works, in `torch.func` too. A second
    derivative, or forward mode, raises `NotImplementedError`.

    Args:
        problem: gives the model, the objective, the constraints and the noise. Its own matrices only give the
            shapes. Of a `SurfaceChannel`, the tensors replace the direct links; of a `Ball` or a `Fading`,
            the centre.
        receivers: a real or complex tensor for each of its receivers, in that one's shape or with a batch
            axis in front. A tensor without that axis serves the whole batch. A row may be 1-D.
        eavesdroppers: the same, for each of its eavesdroppers.
        options: those of `Problem.solve`.

    Returns:
        A real tensor on the device of the first: one number, or one for each of the batch.
    """
    checked = study_options(problem, options)
    own = _direct(problem)
    tensors = _listed(receivers, own.receivers, "receivers") + _listed(
        eavesdroppers, own.eavesdroppers, "eavesdroppers"
    )
    node_axes = len(own.receivers[0].shape)
    if len(sizes := {len(x) for x in tensors if x.ndim > node_axes}) > 1 or 0 in sizes:
        raise InvalidInputError(f"The batch axes must have one length, above 0, and have {sorted(sizes)}.")
    batches = [x.expand(max(sizes, default=1), *x.shape[-node_axes:]) for x in tensors]
    needs_gradient = torch.is_grad_enabled() and any(x.requires_grad for x in tensors)
    solve = partial(_solved, problem, checked, bool(sizes))
    values: torch.Tensor = _OptimalValue.apply(solve, needs_gradient, *batches)[0]
    return values if sizes else values[0]


def _direct(problem: Problem) -> Any:
    if not isinstance(problem.channel, SurfaceChannel):
        check_fixed(problem.channel, "optimal_value")
    return problem.channel.direct if isinstance(problem.channel, SurfaceChannel) else problem.channel


def _solved(problem: Problem, options: Options, is_batch: bool, batches: list[Array]) -> list[Solution]:
    own, problems = _direct(problem), []
    for centres in zip(*batches):
        channel = with_nodes(own, [*map(_centred, own.nodes, centres), *own.listeners.values()])
        if isinstance(problem.channel, SurfaceChannel):
            channel = problem.channel.replace(direct=channel)
        problems.append(restated(problem, channel=channel))
    outcomes = solve_all(problems, options)
    for index, outcome in enumerate(outcomes):
        if isinstance(outcome, CvxsecError):
            raise type(outcome)(f"Entry {index} of the batch: " * is_batch + str(outcome))
    warn_about(outcomes)
    return outcomes  # type: ignore[return-value]


class _NoSuchDerivativeError(InvalidInputError, NotImplementedError):
    """PyTorch's users expect the second kind."""


class _OptimalValue(torch.autograd.Function):
    """Gives the values, and then each node's gradients. A second derivative reaches those, and is refused."""

    @staticmethod
    def forward(solve: Any, needs_gradient: bool, *nodes: torch.Tensor) -> tuple[torch.Tensor, ...]:
        # Under torch.func, a tensor's numbers can be read only here.
        # Apple's GPUs have no doubles: one call that moves and widens raises there, or gives zeros.
        solutions = solve([checks.as_array(x.cpu().to(_in_double(x)), "a tensor") for x in nodes])
        is_single = all(x.real.dtype == torch.float32 for x in nodes)
        dtype = torch.float32 if is_single else torch.float64
        values = torch.tensor([x.value for x in solutions], dtype=dtype, device=nodes[0].device)
        found = [gradient_of(x) for x in solutions if needs_gradient]
        by_node = map(np.array, zip(*(x.receivers + x.eavesdroppers for x in found)))
        return values, *(
            torch.tensor(x if node.is_complex() else x.real, dtype=node.dtype, device=node.device)
            for node, x in zip(nodes, by_node)
        )

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: tuple[torch.Tensor, ...]) -> None:
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(*output[1:])

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor | None, *on_gradients: Any) -> tuple[Any, ...]:
        if any(x is not None for x in on_gradients):
            raise _NoSuchDerivativeError(
                "cs.torch.optimal_value has no second derivative. Take differences of its gradient."
            )
        scaled = (
            None if weights is None else x * weights.reshape(-1, *[1] * (x.ndim - 1))
            for x in ctx.saved_tensors
        )
        return None, None, *scaled

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> NoReturn:
        raise _NoSuchDerivativeError(
            "cs.torch.optimal_value has no forward mode, and no second derivative. "
            "Use backward or torch.func.grad."
        )

    @staticmethod
    def vmap(info: Any, axes: Any, solve: Any, _: bool, *nodes: torch.Tensor) -> tuple[Any, ...]:
        """One batch of them all. Here a tensor does not show whether it needs a gradient."""
        count = info.batch_size
        wide = (
            x.expand(count, *x.shape) if at is None else x.movedim(at, 0) for x, at in zip(nodes, axes[2:])
        )
        found = _OptimalValue.apply(solve, True, *(x.flatten(0, 1) for x in wide))
        return tuple(x.unflatten(0, (count, -1)) for x in found), (0,) * len(found)


def _centred(node: Any, centre: Array) -> Any:
    return node.moved(1.0, centre - node.centre) if isinstance(node, Uncertain) else centre


def _in_double(tensor: torch.Tensor) -> torch.dtype:
    return torch.complex128 if tensor.is_complex() else torch.float64


def _listed(given: Any, nodes: tuple[Any, ...], name: str) -> list[torch.Tensor]:
    if not isinstance(given, list | tuple):
        raise InvalidInputError(
            f"{name} must be a list with a tensor for each, not a {type(given).__name__}."
        )
    if len(given) != len(nodes):
        raise InvalidInputError(
            f"The problem has {len(nodes)} {name}, and {len(given)} were given. Pass a tensor for each."
        )
    tensors = []
    for k, (entry, node) in enumerate(zip(given, nodes)):
        tensor = (
            entry
            if isinstance(entry, torch.Tensor)
            else torch.tensor(checks.numeric_array(entry, f"{name}[{k}]"))
        )
        tensor = tensor[None] if tensor.ndim == 1 else tensor
        if tuple(tensor.shape[-len(node.shape) :]) != node.shape or tensor.ndim > len(node.shape) + 1:
            hint = " For a batch of rows, pass x[:, None]." * (node.shape[:-1] == (1,))
            raise InvalidInputError(
                f"{name}[{k}] has shape {tuple(tensor.shape)}, and must have {node.shape}, as in the "
                f"problem, with at most a batch axis in front.{hint}"
            )
        tensors.append(tensor)
    return tensors
