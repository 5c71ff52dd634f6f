"""The command line's grammar."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

from cvxsec.cli import values
from cvxsec.model.requirements import TESTS
from cvxsec.problem.options import DEFAULT_TOL, METHODS
from cvxsec.rates.built_in import LEAKAGES, PRECODINGS
from cvxsec.studies.baselines import SCHEMES
from cvxsec.version import __version__

_NUMBERS = re.compile(
    r"(?:-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?(?:db[mw]?|m?w|bits?|nats?)?(?:[,:]|$))+", re.IGNORECASE
)


class _Joined(argparse.Action):
    """A list may be written with commas or with spaces."""

    def __call__(self, parser: Any, namespace: Any, lists: Any, option_string: str | None = None) -> None:
        setattr(namespace, self.dest, [item for part in lists for item in part])


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Numbers in a row become one list, so that a source may follow them."""
    words: list[str] = []
    for previous, word in zip(["", *argv], argv):
        if not _NUMBERS.fullmatch(word):
            words.append(word)
        elif _NUMBERS.fullmatch(previous):
            words[-1] = f"{words[-1].rstrip(',')},{word}"
        else:
            # argparse would take -90dBm for an option. It leaves a word with a space in it alone.
            words.append(f" {word}" if word.startswith("-") else word)
    return _parser().parse_args(words)


def _names(group: Any, *flags: str, **settings: Any) -> None:
    group.add_argument(*flags, type=values.names, nargs="+", action=_Joined, **settings)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cvxsec", description="Design secure multi-antenna transmissions. Receivers count from 0."
    )
    parser.add_argument("--version", action="version", version=f"cvxsec {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    solve = _problem_command(
        commands, "solve", "find the best design: by default, for the weighted secrecy sum rate"
    )
    solve.add_argument("--no-polish", action="store_true", help="give what the method and solver reach alone")
    solve.add_argument("--output", "-o", help="save the solution: .npz, .mat or .json")

    region = _problem_command(commands, "region", "trace the rate region")
    region.add_argument("--points", type=int, default=101, help="boundary points (default 101)")
    region.add_argument("--output", "-o", help="the table as .csv or .mat, or a figure as .pdf or .png")

    compare = _problem_command(commands, "compare", "compare solvers without the polish, or encoding orders")
    _names(
        compare,
        "--solvers",
        default=["clarabel", "scs", "rotation"],
        help="default clarabel,scs,rotation",
    )
    compare.add_argument("--orders", action="store_true", help="compare the encoding orders instead")
    compare.add_argument("--output", "-o", help="the table as .csv or .mat")

    sweep = _problem_command(commands, "sweep", "average over a file's draws, at several powers")
    _names(
        sweep,
        "--schemes",
        default=["optimal"],
        help=f"any of {', '.join(SCHEMES)}; by default optimal",
    )
    sweep.add_argument("--draws", type=int, help="use only the first so many draws")
    sweep.add_argument(
        "--jobs", "--n-jobs", type=int, default=1, help="processes on this machine; -1 for all cores"
    )
    sweep.add_argument("--scheduler", help="a Dask scheduler's address, such as tcp://127.0.0.1:8786")
    sweep.add_argument("--checkpoint", help="a file that lets the same command go on after a stop")
    sweep.add_argument("--output", "-o", help="every row, in nats: .csv or .mat")
    sweep.add_argument("--plot", help="the means as a figure: .pdf or .png")

    paper = commands.add_parser("paper", help="reproduce the paper's figures and values")
    paper.add_argument("--output", "-o", required=True, metavar="DIR", help="the folder to write to")
    _names(paper, "--formats", default=["pdf", "png"], help="default pdf,png")
    return parser


def _problem_command(commands: Any, name: str, summary: str) -> Any:
    command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
    command.add_argument(
        "source", nargs="+", help="example1, example2, example3, one file, or a file for each receiver"
    )
    command.add_argument(
        "--bits", action="store_true", help="show rates in bits; files, JSON and --min-rates stay in nats"
    )
    command.add_argument("--json", action="store_true", help="print JSON")

    channel = command.add_argument_group("the channel")
    _names(
        channel,
        "--receivers",
        metavar="NAME",
        help="variables (default H, or H1, H2, ...)",
    )
    spies = channel.add_mutually_exclusive_group()
    spies.add_argument(
        "--eavesdropper",
        "--eavesdroppers",
        action="append",
        help="a variable (default G), a file, or a user's index; for several, list them with commas",
    )
    spies.add_argument("--no-eavesdropper", action="store_true", help="solve without secrecy")
    _names(
        channel,
        "--listeners",
        "--listener",
        metavar="NAME",
        help="such as a warden: variables, files or users' indices, which are also their names",
    )
    channel.add_argument(
        "--listener-noise", type=values.noises, metavar="POWER", help="as --eavesdropper-noise"
    )
    channel.add_argument(
        "--axes",
        help="the receivers' axes out of rx, tx, user, draw, carrier or an index; such as tx,user,draw",
    )
    channel.add_argument(
        "--users", type=values.indices, metavar="INDEX", help="the users to keep as receivers"
    )
    channel.add_argument(
        "--noise",
        type=values.noises,
        metavar="POWER",
        help="one, one a receiver, or a variable (default: stored, else 1)",
    )
    channel.add_argument(
        "--eavesdropper-noise",
        type=values.noises,
        metavar="POWER",
        help="one, one each, or a variable (default: the receivers')",
    )
    channel.add_argument("--delta", type=float, help="the eavesdropper's strength in example2 (default 1)")

    doubt = command.add_argument_group("channels that are not known exactly, around the given ones")
    for node in "receiver", "eavesdropper":
        kind = doubt.add_mutually_exclusive_group()
        kind.add_argument(
            f"--{node}-radius", type=values.numbers, metavar="RADIUS", help="of a ball: for all, or one each"
        )
        kind.add_argument(
            f"--{node}-variance",
            type=values.powers,
            metavar="VARIANCE",
            help="of each entry's fading: for all, or one each",
        )
        doubt.add_argument(
            f"--{node}-cascaded-error",
            type=values.numbers,
            metavar="RADIUS",
            help="of the cascaded channel through a surface: for all, or one each",
        )
    doubt.add_argument(
        "--outage", type=float, help="the fading nodes' probability, in place of the ergodic rate"
    )

    problem = command.add_argument_group("the problem")
    if name == "sweep":
        problem.add_argument(
            "--power", "--powers", type=values.powers, help="a list, or a range such as 0:5:30dBm"
        )
    else:
        channel.add_argument("--draw", type=int, help="which draw, if the file has several")
        problem.add_argument(
            "--power", type=values.power, help="such as 1, 20dB or 30dBm (examples: default 1)"
        )
    if name != "region":
        problem.add_argument("--weights", type=values.numbers, metavar="WEIGHT", help="default all 1")
        problem.add_argument(
            "--objective",
            type=values.objective,
            metavar="NAME",
            help=f"{', '.join(values.OBJECTIVES)}; by default the first",
        )
        problem.add_argument(
            "--circuit-power", type=values.power, metavar="POWER", help="for energy-efficiency"
        )
        problem.add_argument(
            "--efficiency", type=float, help="of the amplifiers, for energy-efficiency (default 1)"
        )
    problem.add_argument(
        "--min-rates",
        type=values.rates,
        metavar="RATE",
        help="for all receivers, or one each; in nats, or as in 1.5bits",
    )
    problem.add_argument(
        "--per-antenna",
        type=values.powers,
        metavar="POWER",
        help="a cap for every antenna, or one each",
    )
    problem.add_argument(
        "--min-sinr",
        type=values.powers,
        metavar="SINR",
        help="for all receivers, or one each; such as 10 or 10dB",
    )
    problem.add_argument(
        "--eavesdropper-sinr", type=values.power, metavar="SINR", help="the most on any message"
    )
    problem.add_argument("--order", type=values.order, metavar="INDEX", help="first encoded to last, or best")

    problem.add_argument(
        "--precoding", choices=PRECODINGS, type=values.choice, default="dpc", help="default dpc"
    )
    problem.add_argument(
        "--artificial-noise", action="store_true", help="also send noise, to jam eavesdroppers"
    )
    problem.add_argument(
        "--leakage",
        choices=LEAKAGES,
        type=values.choice,
        default="joint",
        help="what an eavesdropper is taken to learn (default joint)",
    )
    problem.add_argument(
        "--streams", type=values.indices, metavar="COUNT", help="the most for all, or one each"
    )

    problem.add_argument(
        "--blocklength",
        type=values.blocklength,
        metavar="SYMBOLS,ERROR,LEAKAGE",
        help="short packets, such as 200,1e-5,1e-2",
    )
    problem.add_argument(
        "--hybrid",
        type=values.hybrid,
        metavar="CHAINS[,partial][,BITS]",
        help="phase shifters behind so many radio chains, such as 4 or 4,partial,2",
    )

    covert = command.add_argument_group("covertness")
    covert.add_argument(
        "--covert", type=float, metavar="EPSILON", help="the warden's errors add up to 1 less this, or more"
    )
    covert.add_argument("--samples", type=int, help="how many the warden takes")
    covert.add_argument(
        "--warden", metavar="NAME", help="such as 'eavesdropper 0' (default: the only listener)"
    )
    covert.add_argument("--covert-test", choices=TESTS, help=f"default {TESTS[0]}")
    covert.add_argument("--cover", action="store_true", help="the artificial noise is on in silence too")

    method = command.add_argument_group("the method")
    method.add_argument("--method", choices=METHODS, type=str.lower, default="auto")
    method.add_argument("--solver", help="clarabel, scs, mosek or rotation")
    method.add_argument(
        "--tol",
        type=float,
        default=DEFAULT_TOL,
        help="relative accuracy (default 1e-6; 1e-3 for --method global)",
    )
    method.add_argument("--max-iter", type=int)
    method.add_argument("--starts", type=int, help="starting points to try where the answer is not proved")
    method.add_argument("--seed", type=int, default=0, help="of the random starts (default 0)")
    method.add_argument("--threads", type=int, help="of the engine (default all cores, or 1 in each job)")
    if name != "sweep":
        method.add_argument("--time-limit", type=float, metavar="SECONDS")
    return command
