"""The output folder. Its files are replaced only once all the new ones are complete."""

import os
import re
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandapower as pp
import pandas as pd

from pp_robust_tep.cli.spreadsheets import write_csv, write_workbook
from pp_robust_tep.errors import option_error
from pp_robust_tep.net.results.safeguard import keeping_the_plan
from pp_robust_tep.net.results.write import RESULT_COLUMNS
from pp_robust_tep.reporting import report

RESULT_TABLES = ("res_tep", *RESULT_COLUMNS)
NET_FILE, WORKBOOK_FILE, REPORT_FILE = "solved_net.json", "results.xlsx", "report.html"
SOLUTION_FILES = (NET_FILE, WORKBOOK_FILE, REPORT_FILE, *(f"{t}.csv" for t in RESULT_TABLES))
SWEEP_FILES = ("sweep.csv", "sweep.xlsx")
SECURITY_FILES = ("security.csv", "security_demand.csv", "security.xlsx")
SUGGESTION_FILES = ("suggestions.csv", "suggestions.xlsx")
EXPANDED_NET_FILE = "expanded_net.json"
DISPATCH_FILES = ("dispatch.csv", "dispatch.xlsx", EXPANDED_NET_FILE)
_BUS_COLUMN = re.compile(r"(from|to|hv|lv)_bus")
_WITHOUT_INDEX = ("res_build", "res_switching", "res_operating_state")
_STAGING_PREFIX = ".incomplete-"


def check_folder(folder: str, files: Iterable[str], inputs: Iterable[str | None]) -> None:
    """Refuse, before a long run, a folder where `files` cannot or must not be written."""
    if not folder:
        raise option_error("output", "needs the name of a folder; . is the current one")
    try:
        existing = next(p for p in (Path(folder), *Path(folder).absolute().parents) if p.exists())
        with tempfile.TemporaryDirectory(prefix=_STAGING_PREFIX, dir=existing):
            pass
    except OSError as error:
        raise option_error("output", f"cannot write to {folder}: {error.strerror}") from error
    sources = [source for source in inputs if source and os.path.exists(source)]
    for target in (Path(folder, file) for file in files):
        if target.is_dir():
            raise option_error("output", f"{target} is a folder, and cannot be replaced")
        if target.exists() and any(map(target.samefile, sources)):
            raise option_error("output", f"would replace the input {target}; choose another folder")


@contextmanager
def staged(folder: str, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` if all goes well.

    Files in `outdated` that were not written anew are then removed, so that two runs never mix.
    """
    os.makedirs(folder, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=_STAGING_PREFIX, dir=folder) as scratch:
        yield Path(scratch)
        written = os.listdir(scratch)
        for name in written:
            with open(Path(scratch, name), "rb+") as file:
                os.fsync(file.fileno())
        with _uninterrupted():
            for name in written:
                os.replace(Path(scratch, name), Path(folder, name))
            for name in set(outdated) - set(written):
                Path(folder, name).unlink(missing_ok=True)


def write_solution(net: pp.pandapowerNet, folder: str, report_limits_s: dict[str, float]) -> None:
    """Write the solved net, its results as a workbook and as CSV files, and the report."""
    tables = {name: _with_names(net, name) for name in RESULT_TABLES if len(net.get(name, ()))}
    with staged(folder, outdated=SOLUTION_FILES) as scratch:
        (scratch / NET_FILE).write_text(pp.to_json(net), encoding="utf-8")
        write_workbook(tables, scratch / WORKBOOK_FILE)
        for name, table in tables.items():
            write_csv(table, scratch / f"{name}.csv")
        with keeping_the_plan(f"the plan is written, but without {REPORT_FILE}"):
            report(net, scratch / REPORT_FILE, **report_limits_s)


def write_tables(
    net: pp.pandapowerNet,
    tables: dict[str, pd.DataFrame],
    folder: str,
    expanded: pp.pandapowerNet | None = None,
) -> None:
    """Write a CSV file of each table, and one workbook that is named after the first."""
    named = {name: _with_references_named(net, table.copy()) for name, table in tables.items()}
    with staged(folder) as scratch:
        for name, table in named.items():
            write_csv(table, scratch / f"{name}.csv")
        write_workbook(named, scratch / f"{next(iter(named))}.xlsx")
        if expanded is not None:
            (scratch / EXPANDED_NET_FILE).write_text(pp.to_json(expanded), encoding="utf-8")


@contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield  # Ctrl-C reaches the main thread only
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _with_names(net: pp.pandapowerNet, name: str) -> pd.DataFrame:
    """A result table for people: its index as a column, and a name beside each reference."""
    table = net[name].copy()
    if name == "res_tep":
        return table
    if name in _WITHOUT_INDEX:
        return _with_references_named(net, table)
    described = net.get("line" if name == "res_switched_line" else name.removeprefix("res_"))
    # The members of a set come once for each year and state, under an index of their own.
    if isinstance(described, pd.DataFrame) and name != "res_uncertain_element":
        shown = [
            c for c in described if (c == "name" or _BUS_COLUMN.fullmatch(c)) and c not in table
        ]
        table = described.loc[table.index, shown].join(table)
    return _with_references_named(net, table).reset_index(names="index")


def _with_references_named(net: pp.pandapowerNet, table: pd.DataFrame) -> pd.DataFrame:
    for column in list(table.columns):
        if _BUS_COLUMN.fullmatch(column):
            types = ["bus"] * len(table)
        elif column == "line":
            types = ["line"] * len(table)
        elif f"{column}_type" in table:
            types = list(table[f"{column}_type"].replace("shedding", "load"))
        else:
            continue
        # pandapower's table `group` has nothing to do with groups of outages.
        tables = {t for t in types if isinstance(net.get(t), pd.DataFrame)} - {"group"}
        names = {t: net[t]["name"].to_dict() for t in tables if "name" in net[t]}
        found = [names.get(t, {}).get(index) for t, index in zip(types, table[column], strict=True)]
        table.insert(table.columns.get_loc(column) + 1, f"{column}_name", pd.array(found, object))
    return table
