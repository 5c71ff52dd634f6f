"""Compares solvers, without the polish, over sizes, SNRs and constraints. Prints a table of seconds."""

import argparse
import tomllib
from collections.abc import Iterator
from pathlib import Path

import cvxpy as cp
import pandas as pd

import cvxsec as cs


def problems() -> Iterator[tuple[str, cs.Problem]]:
    """Sizes are K, n_t, n_k, n_e."""
    for count, antennas, each, eavesdropper in (2, 2, 2, 1), (3, 4, 2, 2), (2, 8, 3, 2):
        (channel,) = cs.rayleigh(antennas, [each] * count, eavesdropper, seed=1)
        for snr_db in 0, 20:
            power, name = cs.db(snr_db), f"({count}, {antennas}, {each}, {eavesdropper}), {snr_db} dB"
            problem = cs.Problem(channel, [1, 0.7, 0.5][:count], power)
            yield f"{name}, total power", problem
            yield f"{name}, per antenna", problem.subject_to(cs.PerAntennaPower(power / antennas))
            if antennas == 4:
                yield (
                    f"{name}, norm ball",
                    problem.subject_to(lambda Q, radius=0.4 * power: cp.norm(sum(Q), "fro") <= radius),
                )


def cell(row: pd.Series) -> str:
    if pd.notna(row["error"]):
        return "-" if row["status"] == "unsupported" else row["status"]
    return f"{row['seconds']:.1f}" + " (stopped)" * (row["status"] == "stopped")


def main() -> None:
    profiles = tomllib.loads(Path(__file__).with_name("profiles.toml").read_text())
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profiles", nargs="*", help=f"out of {', '.join(profiles)}; by default all but mosek")
    parser.add_argument("--time-limit", type=float, default=30, help="seconds for each run (default 30)")
    parser.add_argument("--csv", help="also write every row to this file")
    arguments = parser.parse_args()
    if unknown := set(arguments.profiles) - set(profiles):
        parser.error(f"profiles.toml has no {', '.join(unknown)}")
    names = arguments.profiles or [name for name in profiles if profiles[name]["backend"] != "Mosek"]
    backends = {
        name: getattr(cs, profiles[name].pop("backend"))(**profiles[name]) for name in dict.fromkeys(names)
    }
    print(f"| Problem | {' | '.join(backends)} |\n{'|---' * (len(backends) + 1)}|")
    tables = {}
    for name, problem in problems():
        tables[name] = cs.compare_solvers(problem, backends, time_limit=arguments.time_limit, progress=False)
        print(f"| {name} | {' | '.join(cell(row) for _, row in tables[name].iterrows())} |", flush=True)
    if arguments.csv:
        pd.concat(tables, names=["problem"]).droplevel(1).to_csv(arguments.csv)


if __name__ == "__main__":
    main()
