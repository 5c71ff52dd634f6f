"""Random problems in which one limit is spelt in several ways, with what NumPy and a plain SDP say of them.

Each limit is set so that a known design, the witness, meets it. So no case is infeasible.
"""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import cvxsec as cs
from tests.helpers import gaussian

MODELS = [
    {},
    {"known_signal": True},
    {"precoding": "linear"},
    {"precoding": "linear", "artificial_noise": True},
    {"precoding": "linear", "artificial_noise": True, "leakage": "others_as_noise"},
    {"precoding": "linear", "known_signal": True},
]
KINDS = "power", "heard", "small eigenvalue", "ratio"


@dataclass
class Case:
    """sense x the sum over the signals k of tr(matrices[k] Q_k) <= sense x number."""

    plain: cs.Problem
    matrices: np.ndarray
    sense: int
    number: float
    spellings: dict
    witness: list

    def problems(self):
        return {name: self.plain.subject_to(x) for name, x in self.spellings.items()}

    def excess(self, covariances):
        """As a share of the number, or without one of the terms, beyond the rounding of the covariances."""
        values, vectors = np.linalg.eigh(self.matrices)
        powers = np.einsum("kai,kab,kbi->ki", vectors.conj(), np.array(covariances), vectors).real
        lack = self.sense * (np.einsum("kab,kba", self.matrices, np.array(covariances)).real - self.number)
        rounding = 1e-14 * np.abs(values).max() * np.trace(sum(covariances)).real
        return max(lack - rounding, 0) / (abs(self.number) or np.abs(values * powers).sum() or 1)

    def least_power(self):
        """For `MinPower` under `MinSINR` with linear precoding, a semidefinite program is exact."""
        problem, unit = self.plain, np.trace(sum(self.witness)).real
        channel, targets = problem.channel, problem.constraints[0].targets
        Q = [cp.Variable(self.matrices.shape[1:], hermitian=True) for _ in self.matrices]
        limits, scale = [q >> 0 for q in Q], np.abs(self.matrices).max()
        for k, row in enumerate(channel.receivers):
            h = row * np.sqrt(unit / channel.noise)
            heard = [cp.real(h @ q @ h.conj().T) for q in Q[: len(Q) - problem.known_signal]]
            limits.append(heard[k] / targets[k] >= sum(heard) - heard[k] + 1)
        use = sum(cp.real(cp.trace(C / scale @ q)) for C, q in zip(self.matrices, Q))
        limits.append(self.sense * use <= self.sense * self.number / (scale * unit))
        program = cp.Problem(cp.Minimize(cp.real(cp.trace(sum(Q)))), limits)
        # Clarabel calls a solve of rank 1 inaccurate where it lacks only its last digits.
        with warnings.catch_warnings(action="ignore"):
            return unit * program.solve(solver="CLARABEL")


def all_covariances(result):
    others = result.artificial_noise, result.known_signal
    return [*result.covariances, *(x for x in others if x is not None)]


def case(seed, kind=None):
    rng = np.random.default_rng([29, seed])
    kind, model = kind or KINDS[seed % len(KINDS)], MODELS[rng.integers(len(MODELS))]
    count, spies = int(rng.integers(1, 4)), int(rng.integers(2))
    antennas = count + spies + int(rng.integers(1, 4))
    # Every other case is in watts, at a path loss of 100 dB.
    gain, unit = (1e-5, 1e-3) if seed // len(KINDS) % 2 else (1.0, 1.0)
    power, rows = unit * cs.db(rng.uniform(0, 20)), gain * gaussian(rng, count + spies, antennas)
    channel = cs.Channel(list(rows[:count]), eavesdroppers=list(rows[count:]), noise=gain**2 * unit)
    signals = count + model.get("artificial_noise", 0) + model.get("known_signal", 0)
    own = None if rng.random() < 0.3 and kind != "ratio" else int(rng.integers(signals))
    mask = np.ones(signals) if own is None else np.eye(signals)[own]
    sense = 1 if kind in ("small eigenvalue", "ratio") else int(rng.choice([1, -1]))

    # The witness's data reach only their own receivers, and its other signals no node.
    beams = np.column_stack(
        [np.linalg.pinv(rows)[:, :count], *[np.linalg.svd(rows)[2][-1].conj()] * (signals - count)]
    )
    beams = beams / np.linalg.norm(beams, axis=0) * np.sqrt(0.9 * power * rng.dirichlet(np.ones(signals)))
    F, C, small = None, np.eye(antennas), 10 ** -rng.uniform(6, 20)
    if kind in ("heard", "ratio"):
        F = gain * gaussian(rng, 1, antennas)
        C = F.conj().T @ F
    if kind == "small eigenvalue":
        C = np.diag([1.0] + [small] * (antennas - 1))
        beams[0] *= np.sqrt(small) ** mask
    matrices = mask[:, None, None] * C
    if kind == "ratio":
        # What F hears of one signal is at most a share of the first receiver's own signal.
        share, h = 10 ** -rng.uniform(0, 9), rows[:1]
        beams[:, own] -= F[0].conj() * (F[0] @ beams[:, own]) / np.linalg.norm(F) ** 2
        matrices[0] -= share * h.conj().T @ h
    witness = [np.outer(v, v.conj()) for v in beams.T]
    number = (
        0.0
        if kind == "ratio"
        else float(np.einsum("kab,kba", matrices, np.array(witness)).real) * (1 + 0.02 * sense)
    )

    def compared(value):
        return value <= number if sense > 0 else value >= number

    def handles(s):
        return None if own is None else s.signals[own]

    def total(Q):
        return sum(Q) if own is None else Q[own]

    spellings = {
        "trace": cs.Require(lambda s: compared(s.trace(C, handles(s)))),
        "lambda": lambda Q: compared(cp.real(cp.trace(C @ total(Q)))),
        "of": cs.Require(lambda s: compared(s.of(lambda Q: cp.real(cp.trace(C @ total(Q)))))),
    }
    if kind == "power":
        spellings["power"] = cs.Require(lambda s: compared(s.power(handles(s))))
    if kind == "ratio":
        spellings = {
            "trace": cs.Require(
                lambda s: s.trace(C, handles(s)) <= share * s.receivers[0].power(s.signals[0])
            ),
            "lambda": lambda Q: cp.real(F @ total(Q) @ F.conj().T) <= share * cp.real(h @ Q[0] @ h.conj().T),
        }
    elif own is None:
        spellings["built-in"] = (cs.InterferenceLimit if sense > 0 else cs.MinReceivedPower)(
            np.sqrt(C) if F is None else F, number
        )
    elif kind == "power" and sense > 0 and own < count:
        spellings["built-in"] = cs.PerReceiverPower({own: number})

    plain, goal = cs.Problem(channel, rng.uniform(0.3, 1, count), power, **model), rng.integers(4)
    if goal == 1:
        plain = plain.replace(objective=cs.MaxMin())
    elif goal == 2:
        plain = plain.replace(objective=cs.EnergyEfficiency(power * 10 ** rng.uniform(-4, 0)))
    elif goal == 3 and "precoding" in model:
        heard = np.abs(rows[:count] @ beams[:, : signals - plain.known_signal]) ** 2
        sinrs = heard.diagonal() / (heard.sum(axis=1) - heard.diagonal() + channel.noise)
        plain = plain.replace(objective=cs.MinPower(), constraints=[cs.MinSINR(0.9 * sinrs)])
    return Case(plain, matrices, sense, number, spellings, witness)
