"""The optimal value as a differentiable function of the channels, for PyTorch (the extra `[torch]`)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cvxsec.errors import CvxsecError, InvalidInputError
from cvxsec.model import checks
from cvxsec.model.multicarrier import from_nodes
from cvxsec.model.surface import SurfaceChannel
from cvxsec.model.uncertainty import Uncertain
from cvxsec.numerics.linalg import Array
from cvxsec.problem import Problem
from cvxsec.problem.pipeline import solve_all
from cvxsec.problem.report import warn_about
from cvxsec.problem.solution import Solution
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

    The solve runs on the CPU in double precision. There is no second derivative.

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
    surface = problem.channel if isinstance(problem.channel, SurfaceChannel) else None
    own = problem.channel if surface is None else surface.direct
    tensors = _listed(receivers, own.receivers, "receivers") + _listed(
        eavesdroppers, own.eavesdroppers, "eavesdroppers"
    )
    node_axes = len(own.receivers[0].shape)
    if len(sizes := {len(x) for x in tensors if x.ndim > node_axes}) > 1 or 0 in sizes:
        raise InvalidInputError(f"The batch axes must have one length, above 0, and have {sorted(sizes)}.")
    batches = [x.expand(max(sizes, default=1), *x.shape[-node_axes:]) for x in tensors]
    problems, count = [], own.n_receivers
    for centres in zip(
        *(x.detach().to("cpu", _in_double(x)).resolve_conj().resolve_neg().numpy() for x in batches)
    ):
        nodes = list(map(_centred, own.receivers + own.eavesdroppers, centres))
        channel = from_nodes(nodes[:count], nodes[count:], own.noise, own.eavesdropper_noise)
        problems.append(
            restated(problem, channel=channel if surface is None else surface.replace(direct=channel))
        )
    outcomes = solve_all(problems, checked)
    for index, outcome in enumerate(outcomes):
        if isinstance(outcome, CvxsecError):
            raise type(outcome)(f"Entry {index} of the batch: " * bool(sizes) + str(outcome))
    warn_about(outcomes)
    values: torch.Tensor = _OptimalValue.apply(outcomes, *batches)
    return values if sizes else values[0]


class _OptimalValue(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, solutions: list[Solution], *nodes: torch.Tensor) -> torch.Tensor:
        context.solutions, context.kinds = solutions, [(x.dtype, x.device) for x in nodes]
        is_single = all(x.real.dtype == torch.float32 for x in nodes)
        dtype = torch.float32 if is_single else torch.float64
        return torch.tensor([x.value for x in solutions], dtype=dtype, device=nodes[0].device)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        found = [x._channel_gradient() for x in context.solutions]
        gradients, scales = [], weights.to("cpu", torch.float64).numpy()
        for (dtype, device), own in zip(context.kinds, zip(*(x.receivers + x.eavesdroppers for x in found))):
            scaled = (np.array(own).T * scales).T
            gradients.append(
                torch.tensor(scaled if dtype.is_complex else scaled.real, dtype=dtype, device=device)
            )
        return None, *gradients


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
