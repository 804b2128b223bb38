"""The flags that say how to read a spreadsheet, and the account of what was read."""

from argparse import Namespace
from typing import Any

from pp_robust_tep.cli.parser import FILE_OPTIONS
from pp_robust_tep.cli.terminal import show, tell
from pp_robust_tep.io import Reading
from pp_robust_tep.io.sheets.fields import SharedColumns, require_headers


def file_options(arguments: Namespace, file: str) -> dict[str, Any]:
    """The keyword arguments of the reader of one of `FILES`."""
    flags = vars(arguments)
    options = {option: flags[f"{file}_{option}"] or flags[option] for option in FILE_OPTIONS}
    if arguments.match == "zone" and file not in ("samples", "periods", "operating_states"):
        options["match"] = flags[f"{file}_match"]
    del options["column"]
    columns = SharedColumns([*(arguments.column or ()), *(flags[f"{file}_column"] or ())])
    shown = flags.setdefault("files_shown", set())  # `security` may read a file for each year
    flags.setdefault("columns_by_file", {})[file] = columns

    def on_read(reading: Reading) -> None:
        if (file, reading.source) not in shown:
            shown.add((file, reading.source))
            if arguments.json:
                tell("note", str(reading))
            else:
                show(reading)

    return options | {"columns": columns, "ignore": arguments.ignore or (), "on_read": on_read}


def require_columns(arguments: Namespace) -> None:
    """Once all files are read: refuse a `--column` whose header none of them has."""
    flags = vars(arguments)
    read = flags.get("columns_by_file", {})
    for file, columns in read.items():
        require_headers(dict(flags[f"{file}_column"] or ()), columns.titles)
    titles = [title for columns in read.values() for title in columns.titles]
    require_headers(dict(arguments.column or ()), titles)
