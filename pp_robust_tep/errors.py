"""The errors and the warning that this package raises."""

import contextlib
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pandapower.auxiliary import ppException

_INDICES_SHOWN = 10


class TepError(ppException):
    """Base of every error of this package."""


class TepWarning(UserWarning):
    """The run goes on, but the user should know."""


@dataclass(frozen=True)
class InputProblem:
    """One mistake in the input.

    Attributes:
        table: The table, the file, or `"options"` for an argument.
        column: The column or argument; empty if the mistake concerns whole rows.
        indices: The user's own indices of the rows concerned.
        message: What is wrong.
    """

    table: str
    column: str
    indices: tuple[Any, ...]
    message: str

    def __str__(self) -> str:
        where = f"{self.table}.{self.column}" if self.column else self.table
        if self.indices:
            shown = ", ".join(map(str, self.indices[:_INDICES_SHOWN]))
            hidden = len(self.indices) - _INDICES_SHOWN
            where += f" [{shown}{f' and {hidden} more' if hidden > 0 else ''}]"
        return f"{where}: {self.message}"


class InputError(TepError):
    """The input is wrong. `problems` lists every mistake found, as `InputProblem`s."""

    def __init__(self, problems: Iterable[InputProblem]) -> None:
        self.problems = list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        lines = [f"  - {problem}" for problem in self.problems]
        return "\n".join([f"{len(lines)} problems in the input:", *lines])


class InfeasibleError(TepError):
    """No plan serves the whole uncertainty set.

    The attributes describe one failing case, with every candidate built.

    Attributes:
        demand: MW of each uncertain element, by `(element_type, element)`.
        outage: The lost `(element_type, element)`, or None for the intact grid.
        outages: Every outage that fails with every candidate built, in that form. A group's
            element is its name. Empty if the intact grid fails.
        shortfall_mw: Power missing, by bus.
        surplus_mw: Power in excess, by bus.
        binding_branches: `(element_type, element)` of the branches at their limit.
        affine_only: True if a plan exists, but none with an affine rule.
        year: The period of the failing case, or None.
        operating_state: Its operating state, or None.
    """

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.demand: dict[tuple[str, int], float] = {}
        self.outage: tuple[str, int | str] | None = None
        self.outages: list[tuple[str, int | str]] = []
        self.shortfall_mw: dict[int, float] = {}
        self.surplus_mw: dict[int, float] = {}
        self.binding_branches: list[tuple[str, int]] = []
        self.affine_only = False
        self.year: int | None = None
        self.operating_state: str | None = None


class TimeLimitError(TepError):
    """Time ran out before any plan was certified."""


class SolverError(TepError):
    """A solver is missing, or failed."""


def option_error(argument: str, message: str) -> InputError:
    """The error for one wrong argument."""
    return InputError([InputProblem("options", argument, (), message)])


def warn(message: str) -> None:
    """A `TepWarning` that points at the user's own line, however deep it arises."""
    inside = (str(Path(__file__).parent) + os.sep, contextlib.__file__)
    frames = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
    level = next((n for n, name in enumerate(frames, start=1) if not name.startswith(inside)), 1)
    warnings.warn(message, TepWarning, stacklevel=level)


@contextlib.contextmanager
def naming_what_is_too_large(what: Callable[[], str]) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        size = f" ({error})" if str(error) else ""
        raise TepError(f"Memory ran out{size} on {what()}") from error
