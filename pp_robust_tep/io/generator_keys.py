"""Which generator a row means: by name, by bus and machine ID, or by table and index."""

from collections import defaultdict

import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.gaps import listed
from pp_robust_tep.io.labels import Labels, Match, likeness
from pp_robust_tep.io.text import clean

_SOURCES = {
    "name": ("name", "origin_id"),
    "bus": ("bus",),
    "machine_id": ("machine_id",),
    "element_type": ("et",),
    "element": ("element",),
}


def find_generators(
    net: pandapowerNet,
    units: pd.DataFrame,
    keys: dict[int, dict[str, str]],
    match: Match,
    problems: Problems,
) -> dict[int, int]:
    """By row, the one of `units` that fits all the row's `keys`."""
    having: dict[tuple[str, str | int], set[int]] = defaultdict(set)
    for column, sources in _SOURCES.items():
        for source in sources:
            for unit, value in units[source].dropna().items():
                having[column, _key(column, value)].add(unit)
    labels = [cells["bus"] for cells in keys.values() if "bus" in cells]
    buses, complaints = Labels("bus", net.bus, match).resolve(labels)
    unused = set()
    for column in ("name", "machine_id") if labels else ():
        texts = [cells[column] for cells in keys.values() if column in cells]
        is_foreign = not any(having[column, _key(column, text)] for text in texts)
        if texts and is_foreign and (column == "name" or units.machine_id.isna().all()):
            problems.warn(f"no {column} in the file is one of the net, so generators go by bus")
            unused.add(column)
    found: dict[int, int] = {}
    first_rows: dict[int, int] = {}
    for row, cells in keys.items():
        if cells.get("bus") in complaints:
            problems.add("bus", row, complaints[cells["bus"]])
            continue
        used = {column: text for column, text in cells.items() if column not in unused}
        if used.keys().isdisjoint({"name", "bus", "element"}):
            problems.add("", row, "names no generator; delete a row that is none")
            continue
        fits = set.intersection(
            *(having[c, _key(c, buses[text] if c == "bus" else text)] for c, text in used.items())
        )
        described = " and ".join(f"the {column} {quoted(text)}" for column, text in used.items())
        if not fits:
            problems.add("", row, f"no generator has {described}")
        elif len(fits) > 1:
            each = listed(f"{units.et[unit]} {units.element[unit]}" for unit in sorted(fits))
            remedy = "add a column name or id, or the columns element_type and element"
            problems.add("", row, f"{each} all have {described}; {remedy}")
        elif (first := first_rows.setdefault(min(fits), row)) != row:
            problems.add("", row, f"is about the same generator as row {first}")
        else:
            found[row] = min(fits)
    return found


def _key(column: str, value: object) -> str | int:
    text = clean(value)
    # PSS/E quotes its IDs, and CGMES sets an underscore before them.
    return likeness(text.strip("' ") if column == "machine_id" else text.removeprefix("_"))
