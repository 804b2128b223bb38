"""Elements that are lost or move together, from a spreadsheet with a row for each member."""

from pandapower import pandapowerNet

from pp_robust_tep.io.files import FilePath, file_error, quoted
from pp_robust_tep.io.sheets.fields import Field, Options
from pp_robust_tep.io.sheets.labels import Labels
from pp_robust_tep.io.sheets.reader import EMPTY_CELL, Table
from pp_robust_tep.io.sheets.schema import NOTE_START, Schema
from pp_robust_tep.io.text import fold
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND, ENDS

_TABLES = (*ENDS, "trafo3w", "gen", "sgen", *CANDIDATE_KIND)


class _Groups(Schema):
    noun, max_rows = "members", 1_000_000

    def __init__(self, fields: list[str], labels: dict[str, Labels], options: Options) -> None:
        super().__init__(map(Field, fields), options)
        self.keys, self.required = fields, list(zip(fields))
        self.lack = f"the header needs one column each of {', '.join(fields)}"
        self.names = [name for own in labels.values() for name in own.names]

    def knows(self, key: str, text: str) -> bool:
        return not NOTE_START.match(fold(text))


def read_groups(
    net: pandapowerNet, path: FilePath, options: Options, kind: str | None = None
) -> dict[str, list[tuple[str, int]]]:
    """The members of each group, by index or name.

    With `kind`, the file has no column `element_type`, and an element is in one group at most.
    """
    kinds = [kind] if kind else [name for name in _TABLES if name in net]
    labels = {name: Labels(name, net[name], options.match) for name in kinds}
    fields = ["group", "element"] if kind else ["group", "element_type", "element"]
    table = Table(_Groups(fields, labels, options), path)
    records, log = table.records(), table.log
    if not records:
        raise file_error(log.source, "has no groups below its header")
    for row, record in records.items():
        for name in (name for name in fields if name not in record):
            log.add(name, row, EMPTY_CELL)
        record["table"] = kind or fold(record.get("element_type", ""))
        if record["table"] not in ("", *labels):
            message = f"{quoted(record['element_type'])} is not one of {', '.join(labels)}"
            log.add("element_type", row, message)
    for name, own in labels.items():
        table.resolve({n: r for n, r in records.items() if r["table"] == name}, ["element"], own)
    log.raise_any()
    groups: dict[str, list[tuple[str, int]]] = {}
    spellings, seen = dict[str, str](), dict[object, str]()
    for row, record in records.items():
        group, member = record["group"], (record["table"], record["element"])
        group = spellings.setdefault(fold(group), group) if kind else group
        if (place := (member, kind or group)) in seen:
            log.add("element", row, f"{quoted(seen[place])} has this {member[0]} already")
        seen[place] = group
        groups.setdefault(group, []).append(member)
    table.finish()
    return groups
