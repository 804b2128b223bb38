"""The command `pp-robust-tep`."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pp_robust_tep.cli.commands import COMMANDS
from pp_robust_tep.cli.exit_codes import ExitCode, exit_code_of
from pp_robust_tep.cli.messages import describe_error, in_flags
from pp_robust_tep.cli.parser import build_parser
from pp_robust_tep.cli.terminal import tell
from pp_robust_tep.errors import TepError, TepWarning

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Args:
        argv: The arguments after the program's name; by default those of the process.

    Returns:
        The exit code.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name the terminal cannot show
    try:
        arguments = build_parser().parse_args(argv)
    except SystemExit as stop:  # after --help, --version or a usage message
        return int(stop.code or 0)
    try:
        with _short_messages(arguments.verbose):
            code = COMMANDS[arguments.command](arguments)
    except TepError as error:
        code = exit_code_of(error)
        tell("infeasible" if code == ExitCode.INFEASIBLE else "error", describe_error(error))
    except KeyboardInterrupt:
        code = ExitCode.INTERRUPTED
        tell("error", "interrupted")
    except (OSError, MemoryError) as error:
        code = ExitCode.SYSTEM_FAILED
        tell("error", str(error) or "out of memory")
    return int(code)


@contextmanager
def _short_messages(verbose: bool) -> Iterator[None]:
    """Show each warning once, as a line on stderr, and the package's log on request."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            items = (" ".join(item.split()) for item in str(message).split("\n  - "))
            tell("warning", in_flags("\n  - ".join(items)))

    logger = logging.getLogger("pp_robust_tep")
    handler, level = logging.StreamHandler(sys.stderr), logger.level
    if verbose:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            # What libraries announce to programmers is nothing a planner can act on.
            warnings.simplefilter("ignore", FutureWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.simplefilter("always", TepWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
