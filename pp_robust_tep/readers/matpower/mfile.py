"""The fields of a MATPOWER .m file. The file is parsed as data, and never run."""

import re
from typing import Any

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.readers.files import FilePath, file_error, quoted
from pp_robust_tep.readers.text import clean

_STRING = r"""'(?:[^'\n]|'')*'(?!')|"[^"\n]*\""""
_STRING_OR_COMMENT = re.compile(rf"({_STRING})|(\.\.\.).*|[%#].*")
_FILLER = re.compile(r"[\s;,\x1a]+|function\b.*|(?:end|endfunction|return)\b|```\w*")
_ASSIGNMENT = re.compile(r"(?:[A-Za-z]\w*\.)?([A-Za-z][\w.]*)\s*=[ \t\v]*")
_VALUE = re.compile(rf"\[[^\[\]]*\]|\{{(?:{_STRING}|[^}}'\"])*\}}|{_STRING}|[\w.+-]+")
_STATEMENT_END = re.compile(r"[ \t]*(?:[;,\n]|\Z)")
_CONTINUED = "\v"
"""Stands for the line end after `...`: it counts as a line, but does not end a matrix row."""


def parse_m_file(path: FilePath, text: str) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The value of each field, and the names that a `%column_names%` comment gives its columns."""
    code, column_comments = _without_comments(text)
    fields: dict[str, Any] = {}
    column_names: dict[str, list[str]] = {}
    position, line = 0, 1
    while position < len(code):
        if filler := _FILLER.match(code, position):
            end = filler.end()
        else:
            target = _ASSIGNMENT.match(code, position)
            value = target and _VALUE.match(code, target.end())
            if not (target and value and _STATEMENT_END.match(code, value.end())):
                statement = quoted(code[position : position + 200].splitlines()[0])
                raise file_error(
                    path,
                    f"line {line}: {statement} is not a complete, plain assignment. Code is never "
                    "run; if the case needs it, save the case with MATPOWER's savecase first",
                )
            fields[target[1]] = _value(path, target[1], value[0], line)
            while column_comments and column_comments[0][0] <= line:
                column_names[target[1]] = column_comments.pop(0)[1]
            end = value.end()
        line += code.count("\n", position, end) + code.count(_CONTINUED, position, end)
        position = end
    return fields, column_names


def _without_comments(text: str) -> tuple[str, list[tuple[int, list[str]]]]:
    lines, column_comments = [], []
    block_depth = 0
    for number, line in enumerate(map(clean, text.split("\n")), 1):
        if line.startswith("%column_names%") and not block_depth:
            column_comments.append((number, line.removeprefix("%column_names%").split()))
        block_depth += (line == "%{") - (line == "%}" and block_depth > 0)
        code = "" if block_depth else _STRING_OR_COMMENT.sub(lambda m: m[1] or m[2] or "", line)
        lines.append(code[:-3] + _CONTINUED if code.endswith("...") else code + "\n")
    return "".join(lines), column_comments


def _value(path: FilePath, field: str, text: str, line: int) -> Any:
    if text[0] == "{":
        return [_unquote(string) for string in re.findall(_STRING, text)]
    if text[0] in "'\"":
        return _unquote(text)
    if re.search(_STRING, text):
        return text  # a PowerModels extension with names in its matrix
    return _matrix(path, field, text.strip("[]"), line)


def _unquote(string: str) -> str:
    return string[1:-1].replace("''", "'").strip()


def _matrix(path: FilePath, field: str, text: str, line: int) -> Floats:
    rows: list[list[float]] = []
    for text_line in text.replace("\u2212", "-").split("\n"):
        for row in filter(None, (part.replace(",", " ").split() for part in text_line.split(";"))):
            try:
                rows.append([float(cell) for cell in row])
            except ValueError as error:
                raise file_error(path, f"line {line}: {field} must hold numbers: {error}") from None
            if len(row) != len(rows[0]):
                message = (
                    f"{field} has {len(row)} columns here, and {len(rows[0])} in its first row"
                )
                raise file_error(path, f"line {line}: {message}")
        line += 1 + text_line.count(_CONTINUED)
    return np.array(rows, dtype=float)
