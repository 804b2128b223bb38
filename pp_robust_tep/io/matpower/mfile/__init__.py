"""The fields of a MATPOWER .m file.

The file is never run. Its assignments are parsed, and the arithmetic in them is done here, from
a fixed list. Any other code might change the matrices, so it makes the file be refused.
"""

import re
from bisect import bisect
from typing import Any

import numpy as np

from pp_robust_tep.io.files import MAX_ROWS, FilePath, file_error, quoted
from pp_robust_tep.io.matpower.mfile.syntax import Parser
from pp_robust_tep.io.matpower.mfile.tree import CodeError, Script
from pp_robust_tep.io.matpower.mfile.workspace import KNOWN_NAMES, RaggedError, Workspace
from pp_robust_tep.io.matpower.remarks import Remarks
from pp_robust_tep.io.text import clean

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_COLUMN_NAMES = re.compile(r"^[ \t]*%column_names%(.*)", re.MULTILINE)
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_FUNCTION_NAME = re.compile(r"\bfunction\b(?:[^=\n]{0,200}=)?[ \t]*(\w+)")
_ADVICE = (
    "Code other than assignments and arithmetic is never run; if the case needs it, "
    "save the case with MATPOWER's savecase first"
)


def parse_m_file(
    path: FilePath, text: str, remarks: Remarks
) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The value of each field, and the names that a `%column_names%` comment gives its columns."""
    if text.count("\n") > MAX_ROWS:
        raise file_error(path, f"has more than the limit of {MAX_ROWS:,} lines")
    # The semicolon keeps `clean` from stripping the first lines, which count.
    code = _without_block_comments(clean(f";{text}")[1:].replace("\u2212", "-"))
    parser, workspace = Parser(code), Workspace()
    script = None
    try:
        script = parser.script()
        if script.outputs == ["chgtab"]:
            raise file_error(path, "is a table of changes to a MATPOWER case, and not a case")
        _check_unreached(code, script, remarks)
        with np.errstate(all="ignore"):  # as in MATLAB, 1/0 is Inf
            workspace.follow(script.statements)
    except (CodeError, RecursionError) as error:
        position = getattr(error, "position", None)
        if position is None:
            position = workspace.position if script else parser.position
        raise file_error(path, _refusal(code, position, error)) from None
    return _case_fields(path, script.outputs, workspace, remarks), _column_names(code, workspace)


def _without_block_comments(text: str) -> str:
    kept, start, depth = [], 0, 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        piece, start = text[start : mark.end()], mark.end()
        kept.append("\n" * piece.count("\n") if depth else piece)
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
    return "".join(kept) + ("" if depth else text[start:])


def _line_number(code: str, position: int) -> int:
    return code.count("\n", 0, position) + 1


def _refusal(code: str, position: int, error: Exception) -> str:
    line = f"line {_line_number(code, position)}"
    if isinstance(error, RaggedError):
        return f"{line}: {error}"
    start = code.rfind("\n", 0, position) + 1
    shown = quoted(" ".join(code[start : start + 200].partition("\n")[0].split()))
    cause = error if isinstance(error, CodeError) else "the code is nested too deeply"
    return f"{line}: in {shown}, {cause}. {_ADVICE}"


def _check_unreached(code: str, script: Script, remarks: Remarks) -> None:
    if script.unreached is None:
        return
    for function in _FUNCTION_NAME.finditer(code, script.unreached):
        if function[1] in KNOWN_NAMES:
            raise CodeError(f"the file defines its own {function[1]}", function.start())
    line = _line_number(code, script.unreached)
    remarks.warn("", f"the code from line {line} on is not read, as MATLAB would not reach it")


def _case_fields(
    path: FilePath, outputs: list[str], workspace: Workspace, remarks: Remarks
) -> dict[str, Any]:
    """What the function returns. A script's case is its one struct with buses, or its variables."""
    variables = workspace.variables
    structs = [name for name, value in variables.items() if isinstance(value, dict)]
    cases = [name for name in structs if name in outputs[:1]] or [
        name for name in structs if "bus" in variables[name] and len(outputs) < 2
    ]
    if len(cases) > 1:
        raise file_error(path, f"holds several cases, {cases[:10]}; save one alone")
    if cases:
        if stray := sorted(workspace.unused - set(cases)):
            remarks.warn("", f"not part of {cases[0]}, and so not read: {', '.join(stray)}")
        return dict(variables[cases[0]])
    # Format 1 goes by the order of four or six outputs, unless their names leave no doubt.
    by_position = _VERSION_1_OUTPUTS[: 6 if len(outputs) >= 6 else 4] if len(outputs) > 1 else ()
    field_of = {
        name: field
        for name, field in zip(outputs, by_position, strict=False)
        if name not in _VERSION_1_OUTPUTS
    }
    fields = {
        name: value
        for name, value in variables.items()
        if name not in field_of and not _is_working_number(name, workspace)
    }
    return fields | {field: variables[n] for n, field in field_of.items() if n in variables}


def _is_working_number(name: str, workspace: Workspace) -> bool:
    """Such as a column's number, or a factor that the file has used."""
    value = workspace.variables[name]
    is_number = isinstance(value, np.ndarray) and value.size == 1
    return is_number and name not in workspace.unused and name not in ("baseMVA", "version")


def _column_names(code: str, workspace: Workspace) -> dict[str, list[str]]:
    """A comment names the columns of the next field assigned."""
    positions = [position for position, _ in workspace.assignments]
    names = {}
    for comment in _COLUMN_NAMES.finditer(code):
        if (following := bisect(positions, comment.start())) < len(positions):
            names[workspace.assignments[following][1]] = comment[1].split()
    return names
