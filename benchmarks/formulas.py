"""Hardware as a formula: against JAX, against hand-written methods, against the built-in kinds, and at scale.

The comparison with JAX runs if that is installed.
"""

import importlib.util
import itertools
import os
import time
from functools import partial
from types import FunctionType

import numpy as np
from scipy.optimize import minimize

import cvxsec as cs
from benchmarks.measure import report, seconds
from tests.formulas import SYSTEMS, System, draw, hop, stacked

# The search was tuned on seeds below 1,000.
FRESH_SEEDS = range(7000, 7008)
JAMMING = {"power": 10, "precoding": "linear", "artificial_noise": True}


def timed(problems: list, **options: object) -> tuple[float, np.ndarray]:
    began = time.process_time()
    values = np.array([x.solve(**options).value for x in problems])
    return (time.process_time() - began) / len(problems), values


def jax_rival(system: System, starts: int = 10) -> tuple[float, float]:
    """The seconds of L-BFGS-B from so many starts, without the compilation; and its best value."""
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", val=True)

    class EitherNumpy:
        """JAX's function if an argument is traced, and else NumPy's."""

        linalg = jnp.linalg

        def __getattr__(self, name: str) -> object:
            def call(*given: object, **options: object) -> object:
                is_traced = any(isinstance(x, jax.Array) for x in given)
                return getattr(jnp if is_traced else np, name)(*given, **options)

            return call if callable(getattr(np, name)) else getattr(np, name)

    rule = system.rows
    rows = FunctionType(rule.__code__, rule.__globals__ | {"np": EitherNumpy()}, argdefs=rule.__defaults__)
    antennas, ends = system.problem().channel.n_transmit, np.cumsum([x.size for x in system.variables])
    allowed = np.eye(2) if system.constraints else np.ones((antennas, 2))

    def loss(x: object) -> object:
        values, crowding = [], 0
        for variable, u in zip(system.variables, jnp.split(x, ends)):
            values.append((jnp.exp(1j * u) if isinstance(variable, cs.Phases) else u).reshape(variable.shape))
            if isinstance(variable, cs.Positions):
                gaps = jnp.diff(jnp.sort(values[-1][..., 0])) / variable.spacing
                crowding += 1e3 * (jnp.minimum(gaps - 1, 0) ** 2).sum()
        V = allowed * (x[ends[-1] :: 2] + 1j * x[ends[-1] + 1 :: 2]).reshape(antennas, 2)
        heard = abs(rows(*values) @ V) ** 2 * system.power / system.noise / (abs(V) ** 2).sum()
        sinrs = heard.diagonal() / (1 + heard[:2, ::-1].diagonal())
        return crowding - jnp.array([1, 0.5]) @ (jnp.log1p(sinrs) - jnp.log1p(heard[2]))

    boxes = [tuple(getattr(x, "region", [(None, None)])[0]) for x in system.variables for _ in range(x.size)]
    boxes, rng = boxes + [(None, None)] * 4 * antennas, np.random.default_rng(0)
    firsts = np.transpose([rng.uniform(*(-np.pi, np.pi) if x is None else (x, y), starts) for x, y in boxes])
    compiled = jax.jit(jax.value_and_grad(loss))
    compiled(firsts[0])
    began = time.process_time()
    ended = [
        minimize(lambda x: tuple(map(np.asarray, compiled(x))), first, jac=True, bounds=boxes)
        for first in firsts
    ]
    return time.process_time() - began, -min(x.fun for x in ended)


def reference_systems() -> None:
    for name, system in SYSTEMS.items():
        runs = [timed([system.problem()], seed=seed) for seed in FRESH_SEEDS]
        taken, least = np.mean([x for x, _ in runs]), min(x[0] for _, x in runs)
        detail = f"{1e3 * taken:.0f} ms"
        report(
            f"{name}, least value over the best known",
            least / system.best,
            ">=",
            1 - system.tolerance,
            detail,
        )
        if importlib.util.find_spec("jax"):
            theirs, value = jax_rival(system)
            detail = f"our value over its {least / value:.4f}"
            report(f"{name}, times sooner than 10 starts with JAX", theirs / taken, ">=", 10, detail)
            one = seconds(partial(system.problem().solve, starts=1))
            report(f"{name}, one start over one of JAX's", theirs / 10 / one, ">=", 20, f"{1e3 * one:.1f} ms")


def layers_problem(seed: int, layers: int = 4, atoms: int = 100) -> cs.Problem:
    F, served = stacked(cs.Phases((layers, atoms)), draw(seed, atoms, [1] * 5)), {k: [k] for k in range(4)}
    options = {"precoding": "linear", "leakage": "others_known", "constraints": [cs.ServedBy(served)]}
    return cs.Problem(cs.Channel(list(F[:4]), F[4]), power=10, **options)


def layers_by_hand(seed: int, layers: int = 4, count: int = 100) -> float:
    """One start of L-BFGS-B, with the gradient written out."""
    side, size = round(count**0.5), layers * count
    atoms = (np.indices((side, side)).reshape(2, -1).T - (side - 1) / 2) / 2
    W, first, H = (
        hop(atoms, atoms),
        hop(atoms, np.outer(np.arange(4) - 1.5, [0.5, 0])),
        draw(seed, count, [1] * 5),
    )

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        phases, powers = (
            np.exp(1j * x[:size].reshape(layers, count, 1)),
            10 * x[size:] ** 2 / (x[size:] @ x[size:]),
        )
        waves = list(
            itertools.accumulate(phases[1:], lambda wave, a: a * (W @ wave), initial=phases[0] * first)
        )
        F = H @ waves[-1]
        heard = abs(F) ** 2 * powers
        total = 1 + heard[:4].sum(axis=1)
        rest = total - heard.diagonal()
        slopes = np.vstack([1 / total[:, None] - (1 - np.eye(4)) / rest[:, None], -1 / (1 + heard[4])])
        back, gradient = H.conj().T @ (2 * slopes * powers * F), []
        for a, wave in zip(phases[::-1], waves[::-1]):
            gradient.insert(0, (wave.conj() * back).imag.sum(axis=1))
            back = W.conj().T @ (a.conj() * back)
        in_powers = (slopes * abs(F) ** 2).sum(axis=0)
        gradient.append(2 * x[size:] * (10 * in_powers - in_powers @ powers) / (x[size:] @ x[size:]))
        return np.log1p(heard[4]).sum() - np.log(total / rest).sum(), -np.concatenate(gradient)

    start = np.append(np.random.default_rng(seed).uniform(0, 2 * np.pi, size), np.ones(4))
    return -minimize(loss, start, jac=True, method="L-BFGS-B").fun


def layers() -> None:
    seeds, began = FRESH_SEEDS[:4], time.process_time()
    values = np.array(list(map(layers_by_hand, seeds)))
    theirs = (time.process_time() - began) / len(seeds)
    for name, options in ("default", {}), ("starts=1", {"starts": 1}):
        taken, ours = timed(list(map(layers_problem, seeds)), **options)
        detail = (
            f"{taken:.2f} s; our value over its {np.min(ours / values):.3f} to {np.max(ours / values):.3f}"
        )
        report(
            f"4 layers of 100, {name}, times sooner than one start by hand", theirs / taken, ">=", 3, detail
        )


def greedy_with_swaps(F: np.ndarray, count: int) -> float:
    def best(options: list[list[int]]) -> tuple[float, list[int]]:
        problems = [SYSTEMS["lossy"].problem(F[:, x]) for x in options]
        return max(zip((x.value for x in cs.solve_many(problems, starts=2)), options))

    value, chosen = 0.0, []
    for _ in range(count):
        value, chosen = best([[*chosen, i] for i in range(F.shape[1]) if i not in chosen])
    while True:
        others = [i for i in range(F.shape[1]) if i not in chosen]
        higher, swapped = best([[*chosen[:j], i, *chosen[j + 1 :]] for j in range(count) for i in others])
        if higher <= value * (1 + 1e-6):
            return value
        value, chosen = higher, swapped


def ports() -> None:
    channels = [draw(seed, 64, [1] * 3) for seed in FRESH_SEEDS]
    taken, ours = timed([SYSTEMS["lossy"].problem(F * cs.Selection(64, 4)) for F in channels])
    least = np.min(ours / [greedy_with_swaps(F, 4) for F in channels])
    report("4 of 64 ports, least value over greedy choice with swaps", least, ">=", 0.99, f"{taken:.2f} s")


def surface_pair(seed: int, elements: int, bits: int | None = None, kind: object = None) -> tuple:
    (drawn,) = cs.rayleigh(4, [1, 1], 2, elements=elements, surface_path_loss_db=15, seed=seed, kind=kind)
    D, R = (np.vstack([*x.receivers, x.eavesdropper]) for x in (drawn.direct, drawn))
    F = (
        D
        + R
        @ (cs.Unitary(elements, symmetric=True) if kind else np.diag(cs.Phases(elements, bits)))
        @ drawn.incident
    )
    return drawn.replace(bits=bits), cs.Channel([F[0], F[1]], F[2:])


def movable_pair(seed: int, antennas: int, receivers: int, region: list) -> tuple:
    paths, x = (
        [cs.Paths.random(5, len(region), seed=[seed, k]) for k in range(receivers + 1)],
        cs.Positions(antennas, region, 0.5),
    )
    F = [node.gains @ np.exp(2j * np.pi * node.directions @ x.T) for node in paths]
    return cs.MovableChannel(paths[1:], paths[:1], antennas=antennas, region=region), cs.Channel(F[1:], F[0])


def built_in_kinds() -> None:
    pairs = {f"{size} phases": partial(surface_pair, elements=size) for size in (16, 256)} | {
        "32 phases of 2 bits": partial(surface_pair, elements=32, bits=2),
        "one block of 8": partial(surface_pair, elements=8, kind=cs.BeyondDiagonal()),
        "one block of 32": partial(surface_pair, elements=32, kind=cs.BeyondDiagonal()),
        "4 antennas on a line": partial(movable_pair, antennas=4, receivers=2, region=[(0, 4)]),
        "6 antennas on a plane": partial(movable_pair, antennas=6, receivers=4, region=[(0, 3)] * 2),
    }
    for name, pair in pairs.items():
        (theirs, values), (ours, own) = (
            timed([cs.Problem(x, **JAMMING) for x in channels]) for channels in zip(*map(pair, FRESH_SEEDS))
        )
        detail = f"value over its: mean {np.mean(own / values):.4f}, least {np.min(own / values):.4f}"
        report(f"{name}, time over the built-in kind's", ours / theirs, "<=", 1.3, detail)


def scaling() -> None:
    def per_step(problem: cs.Problem) -> float:
        return seconds(lambda: problem.solve(starts=1), 1) / len(problem.solve(starts=1).history)

    sizes = {
        "elements": [cs.Problem(surface_pair(7000, x)[1], **JAMMING) for x in (400, 4000)],
        "layers": [layers_problem(7000, x, 25) for x in (2, 20)],
    }
    for name, (small, large) in sizes.items():
        report(f"ten times the {name}, time a step", per_step(large) / per_step(small), "<=", 13)


def main() -> None:
    for part in reference_systems, layers, ports, built_in_kinds, scaling:
        part()
