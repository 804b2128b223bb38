"""Opening a user's file: size limits, and errors that say where the mistake is."""

import os
from pathlib import Path

from pp_robust_tep.errors import InputError, InputProblem, warn

FilePath = str | os.PathLike[str]

MAX_FILE_BYTES = 2_000_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 200_000_000
_CHARACTERS_SHOWN = 60
_ROWS_SHOWN = 10


def file_error(source: FilePath, message: str) -> InputError:
    """The error for a mistake that concerns a whole file."""
    return InputError([InputProblem(os.fspath(source), "", (), message)])


def quoted(value: object) -> str:
    """A cell's content, short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= _CHARACTERS_SHOWN else text[:_CHARACTERS_SHOWN] + "...")


def read_bytes(path: FilePath, limit_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file that exists, is not empty and is within the limit."""
    too_large = file_error(path, f"is larger than the limit of {limit_bytes / 1e6:,.0f} MB")
    try:
        if Path(path).is_dir():
            raise file_error(path, "is a folder, not a file")
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > limit_bytes:
                raise too_large
            data = file.read(size or limit_bytes + 1)  # a pipe has no size
    except OSError as error:
        raise file_error(path, f"cannot be read: {error.strerror}") from error
    if len(data) > limit_bytes:
        raise too_large
    if not data:
        raise file_error(path, "is empty")
    return data


class Problems:
    """Collects a file's mistakes, one problem for all rows of a column that share a kind.

    Warnings wait too, so that each is given once, and only about a file that can be read.
    """

    def __init__(self, source: str) -> None:
        self.source = source
        self.count = 0
        self._found: dict[tuple[str, str], tuple[str, list[int]]] = {}
        self._adopted: list[InputProblem] = []
        self._warnings: dict[str, str] = {}
        self._left_out: dict[str, tuple[str, dict[int, None]]] = {}

    def add(self, column: str, row: int, message: str, kind: str = "") -> None:
        """Note a mistake. Of those with the same `kind`, the first one's message is shown."""
        self.count += 1
        rows = self._found.setdefault((column, kind or message), (message, []))[1]
        if rows[-1:] != [row]:
            rows.append(row)

    def adopt(self, problem: InputProblem) -> None:
        """Note a mistake that the file's values cause in the net."""
        message = f"with its values, {problem}"
        self._adopted.append(InputProblem(self.source, "", (), message))

    def warn(self, message: str, kind: str = "") -> None:
        self._warnings.setdefault(kind or message, message)

    def leave_out(self, kind: str, row: int, text: str) -> None:
        """Note a row that is not read, with some of its text. There is one warning a `kind`."""
        self._left_out.setdefault(kind, (text, {}))[1][row] = None

    def rows_left_out(self) -> dict[int, str]:
        return dict(sorted((n, kind) for kind, (_, rows) in self._left_out.items() for n in rows))

    def give_warnings(self) -> None:
        for kind, (text, rows) in self._left_out.items():
            first, *others = rows
            where = f"row {first}" + (f" ({quoted(text)})" if text else "")
            also = ", ".join(map(str, others[:_ROWS_SHOWN]))
            if len(others) > _ROWS_SHOWN:
                also += f" and {len(others) - _ROWS_SHOWN:,} more"
            self.warn(f"{where} is {kind}, and is left out" + (f"; so too {also}" if also else ""))
        for message in self._warnings.values():
            warn(f"{self.source}: {message}")

    def found(self) -> list[InputProblem]:
        return [
            InputProblem(self.source, column, tuple(rows), f"row {rows[0]}: {message}")
            for (column, _), (message, rows) in self._found.items()
        ] + self._adopted

    def raise_any(self) -> None:
        if self._found or self._adopted:
            raise InputError(self.found())
