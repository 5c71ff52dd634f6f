"""The cvxsec command. Exit status: 0 solved, 2 bad input, 1 anything else."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from cvxsec.cli.arguments import parse
from cvxsec.cli.commands import COMMANDS
from cvxsec.errors import CvxsecError, CvxsecWarning, InvalidInputError, NonConvexConstraintError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    for stream in sys.stdout, sys.stderr:
        # A pipe on Windows has the local code page, which cannot hold every path.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    arguments = parse(sys.argv[1:] if argv is None else argv)
    with warnings.catch_warnings():
        warnings.simplefilter("always", CvxsecWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"cvxsec: warning: {message}", file=sys.stderr)
        try:
            return COMMANDS[arguments.command](arguments)
        except CvxsecError as error:
            print(f"cvxsec: error: {error}", file=sys.stderr)
            return 2 if isinstance(error, InvalidInputError | NonConvexConstraintError) else 1
        except KeyboardInterrupt:
            resume = (
                " The same command goes on from the checkpoint."
                if getattr(arguments, "checkpoint", None)
                else ""
            )
            print(f"cvxsec: interrupted.{resume}", file=sys.stderr)
        except BrokenPipeError:
            # The reader left, as `head` does. Python would complain again while it closes the stream.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 1
