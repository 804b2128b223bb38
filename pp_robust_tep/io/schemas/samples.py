"""Observed power from spreadsheets: a row per observation, a column per element."""

import os
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import compress

import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.errors import InputError, InputProblem, option_error, warn
from pp_robust_tep.io.files import FilePath, file_error, quoted
from pp_robust_tep.io.schemas.history import DROP_HINT, History
from pp_robust_tep.io.schemas.observations import Observations
from pp_robust_tep.io.sheets.fields import Columns, OnRead, Options, SharedColumns, require_headers
from pp_robust_tep.io.sheets.instants import match_times
from pp_robust_tep.io.sheets.zones import SampleMatch
from pp_robust_tep.net.tables.schema import UNCERTAIN_TYPES

SheetChoice = str | int | None


def read_samples(
    net: pandapowerNet,
    path: FilePath,
    element_type: str = "load",
    *,
    columns: Columns = None,
    match: SampleMatch = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Iterable[str] = (),
    drop_incomplete: bool = False,
    on_read: OnRead = None,
) -> pd.DataFrame:
    """Read observed power from a CSV or Excel file, for `create_cvar_uncertainty`.

    The file has a column per element, headed by its index or name, or a row per time and
    element. A zone of `net.bus` may stand for its elements, which share its power in proportion
    to their own. Numbers are in MW unless the file states a unit. The net is not changed.
    The other keyword arguments are as for `read_candidates`.

    Args:
        net: The net whose elements the file names.
        path: A CSV or .xlsx file.
        element_type: The table of those elements, such as `"load"` or `"sgen"`.
        columns: What columns are, by header: `{"Feeder 7": "Town [kW]", "Stamp": "time [UTC]"}`.
            `{"*": "[p.u.]"}` reads all powers as shares of each element's size.
        match: `"index"`, `"name"` or `"zone"`, where the labels could be more than one of these.
        drop_incomplete: Leave out, with a warning, the observations that lack a value.

    Returns:
        MW, with a row per observation in the file's order and a column per element index.

    Raises:
        InputError: With the row and column of each mistake in the file.
    """
    table = net.get(element_type)
    if not isinstance(table, pd.DataFrame) or "p_mw" not in table or "bus" not in table:
        raise option_error("element_type", f"{element_type!r} is no table of elements with p_mw")
    options = Options(columns, match, decimal, encoding, sheet, ignore, on_read)
    file = Observations(History(net, [element_type], options, drop_incomplete), path)
    if on_read:
        file.times()
    file.table.finish()
    return file.samples[element_type]


def read_joint_samples(
    net: pandapowerNet,
    paths: Mapping[str, FilePath],
    *,
    columns: Columns = None,
    match: SampleMatch = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: SheetChoice | Mapping[str, SheetChoice] = None,
    ignore: Iterable[str] = (),
    drop_incomplete: bool = False,
    on_read: OnRead = None,
) -> dict[str, pd.DataFrame]:
    """Read the history of several tables, for one joint set of `create_cvar_uncertainty`.

    Each file is read as by `read_samples`, whose other options these are. The rows of different
    files are matched by their instants. The net is not changed.

    Args:
        net: The net whose elements the files name.
        paths: A file for each table, like `{"load": "loads.csv", "sgen": "wind.csv"}`. Tables may
            share a file, in which `sgen:3` tells an element whose label both have.
        columns: For all files. A header like `"sgen:time"` is that of one table's file.
        sheet: A sheet's name or its position from 0; or a dict of these by table.
        drop_incomplete: Leave out, with a warning, the times that lack a value in any file.

    Returns:
        MW by table. All have a row per observation, in the order of the first file.

    Raises:
        InputError: With the mistakes of all files.
    """
    if not isinstance(paths, Mapping) or not paths or not set(paths) <= set(UNCERTAIN_TYPES):
        tables = ", ".join(UNCERTAIN_TYPES)
        raise option_error("paths", f"must be a dict of files by table, from {tables}")
    sheets = sheet if isinstance(sheet, Mapping) else dict.fromkeys(paths, sheet)
    if unknown := sheets.keys() - paths.keys():
        raise option_error("sheet", f"there is no file for {', '.join(map(repr, unknown))}")
    sharing: dict[tuple[str, SheetChoice], list[str]] = defaultdict(list)
    for kind, path in paths.items():
        sharing[os.fspath(path), sheets.get(kind)].append(kind)
    options = Options(columns, match, decimal, encoding, None, ignore, on_read)
    files, problems, shared = dict[str, Observations](), [], SharedColumns(columns or {})
    for (path, own_sheet), kinds in sharing.items():
        try:
            file_options = replace(options, columns=shared, sheet=own_sheet)
            files[kinds[0]] = Observations(History(net, kinds, file_options, drop_incomplete), path)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(dict.fromkeys(problems))
    require_headers(columns, shared.titles)
    samples = pd.concat(_matched(files, drop_incomplete), axis=1)
    for file in files.values():
        file.table.finish()
    return {kind: samples[kind] for kind in paths}


def _matched(by_table: dict[str, Observations], drop_incomplete: bool) -> list[pd.DataFrame]:
    """The samples of each file, at the times that all have."""
    files = list(by_table.values())
    times = [file.times(f"{kind}:") for kind, file in by_table.items()]
    first = times[0]
    if len(files) == 1:
        return [files[0].samples]
    if all(any(own.written) for own in times):
        keys = match_times(times)
    else:
        for other in (own for own in times if len(own.written) != len(first.written)):
            counts = f"has {len(other.written):,} observations, and {first.source} has"
            remedy = "give both a column of times"
            raise file_error(other.source, f"{counts} {len(first.written):,}; {remedy}")
        warn("not every file of samples tells the time, so their rows are matched in order")
        keys = [list(range(len(first.written)))] * len(files)
    written, places = dict[Hashable, str](), []
    for file, own, own_keys in zip(files, times, keys, strict=True):
        complete = dict(compress(zip(own_keys, own.written, strict=True), file.is_complete))
        written |= complete
        places.append({key: place for place, key in enumerate(complete)})
    shared, problems = [key for key in places[0] if all(key in own for own in places)], []
    for own, own_places in zip(times, places, strict=True):
        if lacking := [time for key, time in written.items() if key not in own_places]:
            such_as = f", such as {quoted(lacking[0])}" * bool(lacking[0])
            message = f"lacks {len(lacking):,} of the times of the other files{such_as}"
            if drop_incomplete and shared:
                warn(f"{own.source}: {message}; these are left out")
            else:
                hint = f"{DROP_HINT}; " * bool(shared) + f"its times are read as: {own}; "
                hint += f"if they are not, say so like {own.say('UTC, hour ending')}"
                problems.append(InputProblem(own.source, "", (), f"{message}; {hint}"))
    if problems:
        raise InputError(problems)
    return [
        file.samples.iloc[[own[key] for key in shared]].reset_index(drop=True)
        for file, own in zip(files, places, strict=True)
    ]
