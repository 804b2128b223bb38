"""Elements that are lost or move together, from a spreadsheet with a row for each member."""

from functools import partial

from pandapower import pandapowerNet

from pp_robust_tep.io.files import Problems, file_error, quoted
from pp_robust_tep.io.labels import Labels, Match
from pp_robust_tep.io.sheets import Row, open_sheet
from pp_robust_tep.io.text import clean, fold, header_key
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND, ENDS

_COLUMNS = ("group", "element_type", "element")
_TABLES = (*ENDS, "trafo3w", "gen", "sgen", *CANDIDATE_KIND)


def read_groups(
    net: pandapowerNet, path: str, match: Match, encoding: str | None, sheet: str | None
) -> dict[str, list[tuple[str, int]]]:
    """The `groups` of `Contingencies`. An element goes by its index or its name."""
    labels = {kind: Labels(kind, net[kind], match) for kind in _TABLES if kind in net}
    names = [name for own in labels.values() for name in own.names]
    problems, rows = _rows(path, _COLUMNS, names, encoding, sheet)
    members = []
    for number, cells in rows:
        name, kind, label = cells
        if kind and fold(kind) not in labels:
            message = f"{quoted(kind)} is not one of {', '.join(labels)}"
            problems.add("element_type", number, message)
        elif all(cells):
            members.append((number, name, fold(kind), label))

    resolved = {
        kind: own.resolve(label for _, _, of, label in members if of == kind)
        for kind, own in labels.items()
    }
    groups: dict[str, list[tuple[str, int]]] = {}
    for number, name, kind, label in members:
        indices, complaints = resolved[kind]
        if label in complaints:
            problems.add("element", number, complaints[label])
        elif (kind, indices[label]) in groups.setdefault(name, []):
            problems.add("element", number, f"{quoted(name)} has this {kind} already")
        else:
            groups[name].append((kind, indices[label]))
    problems.raise_any()
    return groups


def read_budget_groups(
    net: pandapowerNet, path: str, kind: str, match: Match, encoding: str | None, sheet: str | None
) -> dict[int, str | None]:
    """The `groups` of `create_budget_uncertainty`. An element that the file lacks moves alone."""
    labels = Labels(kind, net[kind], match)
    problems, rows = _rows(path, ("group", "element"), labels.names, encoding, sheet)
    members = [(number, name, label) for number, (name, label) in rows if name and label]
    indices, complaints = labels.resolve(label for *_, label in members)
    groups: dict[int, str | None] = dict.fromkeys(net[kind].index)
    spellings: dict[str, str] = {}
    for number, name, label in members:
        if label in complaints:
            problems.add("element", number, complaints[label])
        elif (other := groups[indices[label]]) is not None:
            problems.add("element", number, f"this {kind} is in {quoted(other)} already")
        else:
            groups[indices[label]] = spellings.setdefault(fold(name), name)
    problems.raise_any()
    return groups


def _rows(
    path: str, columns: tuple[str, ...], names: list[str], encoding: str | None, sheet: str | None
) -> tuple[Problems, list[Row]]:
    """The cells under these headers, as text."""
    finder = partial(_find_header, columns)
    found = open_sheet(path, finder, names=names, encoding=encoding, sheet=sheet)
    keys = [header_key(cell) for cell in found.header]
    if any(keys.count(header_key(column)) != 1 for column in columns):
        raise file_error(found.source, f"needs one column each of {', '.join(columns)}")
    places = [keys.index(header_key(column)) for column in columns]
    problems, rows = Problems(found.source), []
    for number, row in found.rows:
        cells = [clean(row[place]) if place < len(row) else "" for place in places]
        for column in (column for column, cell in zip(columns, cells, strict=True) if not cell):
            problems.add(column, number, "the cell is empty, and needs a value")
        rows.append((number, cells))
    if not rows:
        raise file_error(found.source, "has no groups below its header")
    return problems, rows


def _find_header(columns: tuple[str, ...], rows: list[Row]) -> tuple[int, int]:
    wanted = set(map(header_key, columns))
    known = [len(wanted & set(map(header_key, cells))) for _, cells in rows]
    return known.index(max(known)), max(known)
