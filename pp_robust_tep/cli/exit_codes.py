"""What the command tells the shell."""

from enum import IntEnum

import pandas as pd

from pp_robust_tep.errors import InfeasibleError, InputError, TepError, TimeLimitError
from pp_robust_tep.reporting.outages import NO_COMMON_DISPATCH


class ExitCode(IntEnum):
    """1 is left to Python, for a fault in the program."""

    SUCCESS = 0
    BAD_INPUT = 2
    INFEASIBLE = 3
    OUT_OF_TIME = 4
    SOLVER_FAILED = 5
    SYSTEM_FAILED = 6
    INSECURE = 7
    UNDECIDED = 8
    INTERRUPTED = 130


def exit_code_of(error: TepError) -> ExitCode:
    if isinstance(error, InputError):
        return ExitCode.BAD_INPUT
    if isinstance(error, InfeasibleError):
        return ExitCode.INFEASIBLE
    if isinstance(error, TimeLimitError):
        return ExitCode.OUT_OF_TIME
    return ExitCode.SOLVER_FAILED


def security_code(checks: list[pd.DataFrame]) -> ExitCode:
    statuses = {status for check in checks for status in check["status"]}
    if "fails" in statuses:
        return ExitCode.INSECURE
    is_open = bool(statuses & {"undecided", "conflict"}) or any(
        check.attrs.get(NO_COMMON_DISPATCH) for check in checks
    )
    return ExitCode.UNDECIDED if is_open else ExitCode.SUCCESS


def sweep_failure(statuses: set[str]) -> ExitCode:
    """A sweep counts as infeasible only if every setting is."""
    for status, code in (
        ("interrupted", ExitCode.INTERRUPTED),
        ("refused", ExitCode.BAD_INPUT),
        ("time_limit", ExitCode.OUT_OF_TIME),
    ):
        if status in statuses:
            return code
    return ExitCode.INFEASIBLE if statuses == {"infeasible"} else ExitCode.SOLVER_FAILED
