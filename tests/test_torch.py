import subprocess
import sys

import numpy as np
import pytest

import cvxsec as cs
from benchmarks.references import draw, in_physical_units

PROBLEM = cs.Problem(draw(1, 3, [2, 1], [1]), [0.6, 1], 10)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def tensors(torch, channel, batch=()):
    def tensor(node):
        scales = np.linspace(1, 2, *batch).reshape(-1, *[1] * node.ndim) if batch else 1
        return torch.tensor(scales * node, requires_grad=True)

    return [tensor(x) for x in channel.receivers + channel.eavesdroppers]


def test_without_pytorch_the_rest_works_and_the_error_says_what_to_do():
    script = "import sys; sys.modules['torch'] = None; import cvxsec as cs; print(cs.db(0)); cs.torch"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "1.0\n" and "cvxsec[torch]" in result.stderr


@pytest.mark.parametrize(
    ("problem", "batch"),
    [
        (PROBLEM, ()),
        (PROBLEM, (2,)),
        (cs.Problem(cs.examples.example1(), [0.6, 0.4], 1), ()),
        (PROBLEM.subject_to(cs.PerAntennaPower(3)), ()),
        (PROBLEM.replace(objective=cs.MaxMin()), ()),
        (cs.Problem(draw(2, 2, [1, 1], [1, 1]), power=10, precoding="linear", artificial_noise=True), ()),
        (cs.Problem(cs.rayleigh(2, [1, 1], 1, carriers=2)[0], power=10), (2,)),
    ],
)
def test_gradcheck(torch, problem, batch):
    def value(*nodes):
        return cs.torch.optimal_value(problem, nodes[:2], nodes[2:], starts=1)

    assert torch.autograd.gradcheck(value, tensors(torch, problem.channel, batch))


def test_a_batch_shares_the_tensors_that_have_no_batch_axis(torch):
    problem = PROBLEM.replace(channel=in_physical_units(PROBLEM.channel), power=0.01)
    (first, second, _), listener = tensors(torch, problem.channel, (3,)), tensors(torch, problem.channel)[2]
    values = cs.torch.optimal_value(problem, [first, second], [listener[0]])
    values[0].backward()
    solution = problem.solve()
    assert values.shape == (3,) and values[0].item() == pytest.approx(solution.value, rel=1e-9)
    np.testing.assert_allclose(listener.grad, solution.channel_gradient().eavesdroppers[0], rtol=1e-5)
    assert first.grad[0].any() and not first.grad[1:].any()


def test_a_tensor_is_the_centre_of_a_ball(torch):
    channel = PROBLEM.channel
    problem = PROBLEM.replace(channel=cs.Channel(channel.receivers, cs.Ball(0 * channel.eavesdropper, 0.1)))
    *receivers, centre = tensors(torch, channel)
    (value := cs.torch.optimal_value(problem, receivers, [centre])).backward()
    solution = problem.replace(
        channel=cs.Channel(channel.receivers, cs.Ball(channel.eavesdropper, 0.1))
    ).solve()
    assert value.item() == pytest.approx(solution.value, rel=1e-9)
    np.testing.assert_allclose(centre.grad, solution.channel_gradient().eavesdroppers[0], atol=1e-6)


def test_single_precision_and_conjugated_views(torch):
    nodes = [
        x.detach().conj().resolve_conj().to(torch.complex64).requires_grad_()
        for x in tensors(torch, PROBLEM.channel)
    ]
    value = cs.torch.optimal_value(PROBLEM, [x.conj() for x in nodes[:2]], [nodes[2].conj()])
    value.backward()
    assert (value.dtype, nodes[0].grad.dtype) == (torch.float32, torch.complex64)
    np.testing.assert_allclose(
        nodes[0].grad.resolve_conj(), PROBLEM.solve().channel_gradient().receivers[0].conj(), atol=1e-5
    )


def test_bad_input_is_named(torch):
    first, second, listener = tensors(torch, PROBLEM.channel)
    for arguments, text in [
        (([first, second],), "1 eavesdroppers, and 0 were given"),
        ((first, [listener]), "must be a list"),
        (([first, first], [listener]), r"receivers\[1\] has shape \(2, 3\).*x\[:, None\]"),
        (([first.expand(2, 2, 3), second.expand(3, 1, 3)], [listener]), "one length"),
        (([first * np.nan, second], [listener]), "NaN"),
    ]:
        with pytest.raises(cs.InvalidInputError, match=text):
            cs.torch.optimal_value(PROBLEM, *arguments)
    with pytest.raises(cs.InfeasibleError, match="Entry 0 of the batch"):
        cs.torch.optimal_value(PROBLEM.subject_to(cs.MinRates(9)), [first[None], second], [listener])


def of_the_listener(listener):
    return cs.torch.optimal_value(PROBLEM, list(PROBLEM.channel.receivers), [listener])


def test_a_second_derivative_is_refused(torch):
    listener = torch.tensor(PROBLEM.channel.eavesdropper.real, requires_grad=True)

    def penalised(x):
        return of_the_listener(x) + (x**2).sum()

    (gradient,) = torch.autograd.grad(penalised(listener), listener, create_graph=True)
    for attempt in (
        lambda: gradient.sum().backward(),
        lambda: torch.autograd.functional.hessian(penalised, listener),
        lambda: torch.func.hessian(penalised)(listener),
        lambda: torch.func.jacrev(torch.func.grad(penalised))(listener),
        lambda: torch.func.jacfwd(penalised)(listener),
    ):
        with pytest.raises(NotImplementedError, match="no second derivative"):
            attempt()


def test_torch_func_and_lazy_signs(torch):
    listener = torch.tensor(PROBLEM.channel.eavesdropper)
    expected = PROBLEM.solve().channel_gradient().eavesdroppers[0]
    for transform in torch.func.grad, lambda f: lambda x: torch.func.vmap(torch.func.grad(f))(x[None])[0]:
        np.testing.assert_allclose(transform(of_the_listener)(listener), expected, rtol=1e-6)
    values = torch.func.vmap(of_the_listener)(torch.stack([listener, 2 * listener]))
    assert values.tolist() == pytest.approx([of_the_listener(x * listener).item() for x in (1, 2)])
    of_the_listener(listener.requires_grad_()).backward(torch.tensor(1j, dtype=torch.complex128).conj().imag)
    np.testing.assert_allclose(listener.grad, -expected, rtol=1e-6)


def test_tensors_serve_wherever_arrays_do(torch):
    H = torch.tensor(np.vstack(PROBLEM.channel.receivers), requires_grad=True)
    channel = cs.Channel([H[0], [H[1].conj()]], H[2], noise=torch.tensor(2.0, requires_grad=True))
    np.testing.assert_array_equal(channel.receivers[1][0], H[1].detach().numpy().conj())
    for index in torch.tensor(1), torch.tensor([1]), [torch.tensor(1)]:
        (found,) = cs.channels_from(H, "user,tx", eavesdropper=index, users=torch.tensor([2, 0]))
        np.testing.assert_array_equal(
            np.vstack([*found.receivers, found.eavesdropper]), H.detach()[[2, 0, 1]]
        )
    with pytest.raises(cs.InvalidInputError, match="optimal_value"):
        torch.func.grad(lambda x: cs.Problem(cs.Channel([x]), power=1).solve().value)(H)
