"""The text of a PSS/E file, with what the format leaves implicit spelt out for powerio.

powerio finds sections by the comments after their terminators, and skips those without one.
It also reads a generator's omitted limits as 0, and a short branch record as one of version 33,
and keeps only some machine IDs.
"""

import re

from pp_robust_tep.io.files import FilePath, file_error, quoted

_VERSIONS = ("32", "33", "34", "35")
_SECTIONS = (
    *("SYSTEM-WIDE", "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH"),
    *("SYSTEM SWITCHING DEVICE", "TRANSFORMER", "AREA", "TWO-TERMINAL DC", "VSC DC LINE"),
    *("IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE"),
    *("INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT", "GNE"),
    *("INDUCTION MACHINE", "SUBSTATION"),
)
_SUBSTATION_PARTS = ("NODE", "SWITCHING DEVICE", "EQUIPMENT TERMINAL")
_TERMINATOR = re.compile(r"\s*0[\s,]*(/.*)?")
_NEXT_SECTION = re.compile(r"(?:BEGIN|START OF) (.+?) DATA", re.IGNORECASE)
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/]+|(?=,))\s*,?""")
_BRANCH_FIELDS = 24
"""Up to the status, from version 34."""


def spelt_out(path: FilePath, text: str) -> tuple[str, list[str]]:
    """The same case on the same lines, as powerio needs it; and the ID of each generator."""
    lines = text.rstrip("\x1a\n ").split("\n")
    filled = [n for n, line in enumerate(lines) if line.strip() and not _is_comment(line)]
    version = _version(path, lines[filled[0]] if filled else "")
    records = [n for n in filled if n > filled[0] + 2]  # two lines of title follow the header
    order = [name for name in _SECTIONS if version > 33 or name != "SYSTEM SWITCHING DEVICE"]
    starts_with_bus = not records or re.match(r"\s*[1-9]", lines[records[0]])
    position = 1 if starts_with_bus else 0
    section, is_closed = order[position], False
    machine_ids: list[str] = []
    parts: list[str] = []  # those still to come of the substation at hand
    for n in records:
        if _fields(lines[n])[:1] in (["Q"], ["q"]):
            return "\n".join([*lines[:n], "Q", ""]), machine_ids
        is_closed = bool(_TERMINATOR.fullmatch(lines[n]))
        if section == "SUBSTATION":
            lines[n] = _in_substation(lines[n], is_closed, parts)
        elif is_closed:
            position += 1
            if named := _NEXT_SECTION.search(lines[n]):
                section = named[1].upper()
                position = order.index(section) if section in order else position
            if position < len(order) and (not named or section not in order):
                section = order[position]
                lines[n] = f"0 / END OF {order[position - 1]} DATA, BEGIN {section} DATA"
        elif section == "GENERATOR":
            upper = 17 if version == 35 else 16
            lines[n] = _with_defaults(lines[n], {upper: "9999", upper + 1: "-9999"})
            machine_ids.append(_fields(lines[n])[1].strip("'\" ") or "1")
        elif section == "BRANCH" and version > 33:
            lines[n] = _with_defaults(lines[n], {_BRANCH_FIELDS - 1: "1"})
    if not is_closed or parts or position <= order.index("TRANSFORMER"):
        raise file_error(path, f"ends in the {section.lower()} data, without Q; is it cut short?")
    return "\n".join([*lines, ""]), machine_ids


def _in_substation(line: str, is_terminator: bool, parts: list[str]) -> str:
    """The line, with a terminator named. `parts` is brought up to date."""
    if not is_terminator:
        parts[:] = parts or _SUBSTATION_PARTS
        return line
    ended = f"{parts.pop(0)} " if parts else ""
    following = f", BEGIN SUBSTATION {parts[0]} DATA" if parts else ""
    return f"0 / END OF SUBSTATION {ended}DATA{following}"


def _version(path: FilePath, header: str) -> int:
    change_code, _, version, *_ = [*_fields(header), "", "", ""]
    if version not in _VERSIONS:
        message = f"its first line, {quoted(header.strip())}, names none of them"
        raise file_error(path, f"PSS/E versions 32 to 35 are read, and {message}")
    if change_code not in ("", "0"):
        raise file_error(path, "holds changes to another case (IC is not 0); save the whole case")
    return int(version)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("@")


def _fields(line: str) -> list[str]:
    """Those before any comment. Commas or blanks part them."""
    fields, position = [], 0
    while found := _FIELD.match(line, position):
        fields.append(found[1])
        position = found.end()
    return fields


def _with_defaults(line: str, defaults: dict[int, str]) -> str:
    fields = _fields(line)
    fields += [""] * (max(defaults) + 1 - len(fields))
    return ",".join(field or defaults.get(n, "") for n, field in enumerate(fields))
