"""Observed power from a spreadsheet: a row per observation, a column per element."""

from collections.abc import Iterable
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.arrays import Bools, Floats
from pp_robust_tep.errors import option_error
from pp_robust_tep.io.asides import TOTAL
from pp_robust_tep.io.files import FilePath, Problems, file_error, quoted
from pp_robust_tep.io.numbers import NumberReader
from pp_robust_tep.io.observations import check_times, complete_rows, to_wide_form
from pp_robust_tep.io.sample_headers import Layout, assign_columns, find_header
from pp_robust_tep.io.sample_rows import Readings, RowReader
from pp_robust_tep.io.sheets import Sheet, column_label, open_sheet
from pp_robust_tep.io.table_units import TableUnits
from pp_robust_tep.io.text import fold, folded
from pp_robust_tep.io.units import POWER
from pp_robust_tep.io.zones import Members, SampleMatch, Shares

_ROWS_INSPECTED = 50


class History(NamedTuple):
    """The complete observations of a file; and of all its observations, the time as written."""

    source: str
    samples: pd.DataFrame
    times: list[str]
    is_complete: Bools


def read_samples(
    net: pandapowerNet,
    path: FilePath,
    element_type: str = "load",
    *,
    match: SampleMatch = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Iterable[str] = (),
    drop_incomplete: bool = False,
) -> pd.DataFrame:
    """Read observed power from a CSV or Excel file, for `create_cvar_uncertainty`.

    The file has a column per element, headed by its index or name, or a row per time and
    element. A zone of `net.bus` may stand for its elements, which share its power in proportion
    to their own. Numbers are in MW unless the file states a unit. The net is not changed.

    Args:
        net: The net whose elements the file names.
        path: A CSV or .xlsx file.
        element_type: The table of those elements, such as `"load"` or `"sgen"`.
        match: `"index"`, `"name"` or `"zone"`, where the labels could be more than one of these.
        decimal: `"."` or `","`, where the numbers do not show their decimal mark.
        encoding: The code page of a CSV file, where it cannot be told.
        sheet: A sheet's name or its position from 0, where several sheets fit.
        ignore: Headers of columns to leave out.
        drop_incomplete: Leave out, with a warning, the observations that lack a value.

    Returns:
        MW, with a row per observation in the file's order and a column per element index.

    Raises:
        InputError: With the row and column of each mistake in the file.
    """
    members = members_of(net, element_type, match)
    return read_history(path, members, decimal, encoding, sheet, ignore, drop_incomplete).samples


def members_of(net: pandapowerNet, element_type: str, match: SampleMatch) -> Members:
    table = net.get(element_type)
    if not isinstance(table, pd.DataFrame) or "p_mw" not in table or "bus" not in table:
        raise option_error("element_type", f"{element_type!r} is no table of elements with p_mw")
    return Members(net, element_type, match)


def read_history(
    path: FilePath,
    members: Members,
    decimal: str | None,
    encoding: str | None,
    sheet: str | int | None,
    ignore: Iterable[str],
    drop_incomplete: bool,
) -> History:
    if not isinstance(drop_incomplete, bool | np.bool_):
        raise option_error("drop_incomplete", f"must be True or False; got {drop_incomplete!r}")
    ignored, element_type = folded(ignore), members.element_type
    finder = partial(find_header, members, ignored)
    found = open_sheet(path, finder, names=members.names, encoding=encoding, sheet=sheet)
    numbers = NumberReader(decimal, found.comma_separated)
    problems = Problems(found.source)
    head = list(islice(found.rows, _ROWS_INSPECTED))
    layout = assign_columns(found, head, members, ignored, problems)
    shares = _shares_of_columns(found, layout, members, problems) if layout.key is None else {}
    if not layout.labels:
        problems.raise_any()
        wanted = f"the index or name of a {element_type}" if layout.key is None else "power"
        raise file_error(found.source, f"has no column with {wanted}")
    units = _units_in_headers(found, layout, problems)
    rows = chain(units.read_around_header(head), found.rows)
    refuse_gaps = layout.key is None and not drop_incomplete
    readings = RowReader(found, layout, units, problems).read(rows, numbers, refuse_gaps)
    if readings.rows:
        first_time = (layout.times or [0])[0]
        check_times(readings, found.header[first_time] or column_label(first_time), problems)
    problems.raise_any()
    if layout.key is not None and readings.rows:
        readings, shares = _from_long_form(found, layout, readings, members, problems)
    values_mw = complete_rows(readings, list(shares), drop_incomplete, problems)
    if not values_mw.size:
        raise file_error(found.source, "has no observations with all values below its header")
    samples = _spread(values_mw, list(shares.values()))
    members.warn_of_absent(samples.columns, problems)
    problems.give_warnings()
    is_complete = np.asarray(~np.isnan(readings.values_mw).any(axis=1))
    return History(found.source, samples, readings.times, is_complete)


def _units_in_headers(sheet: Sheet, layout: Layout, problems: Problems) -> TableUnits:
    units = TableUnits(sheet, dict.fromkeys(layout.labels, POWER), problems)
    for position, text in layout.units.items():
        units.add_header(position, text)
    for position in layout.times:  # the corner of the table may say `time (values in kW)`
        units.notes.add(sheet.header_row, [sheet.header[position]], "the header")
    return units


def _shares_of_columns(
    sheet: Sheet, layout: Layout, members: Members, problems: Problems
) -> dict[str, Shares]:
    """By header. A column that means nothing, or nothing new, is taken out of the layout."""
    labels = {p: label or sheet.header[p] for p, label in layout.labels.items()}
    resolved, complaints = members.resolve(labels.values(), problems)
    shares: dict[str, Shares] = {}
    header_of: dict[int, str] = {}
    for position, label in labels.items():
        header = sheet.header[position]
        if label in complaints:
            hint = "" if members.knows(label) else " (the option ignore leaves a column out)"
            problems.add(header, sheet.header_row, complaints[label] + hint)
        elif shared := header_of.keys() & resolved[label]:
            message = f"means the same element as column {quoted(header_of[min(shared)])}"
            problems.add(header, sheet.header_row, message)
        else:
            shares[header] = resolved[label]
            header_of |= dict.fromkeys(resolved[label], header)
            continue
        del layout.labels[position], layout.units[position]
    return shares


def _from_long_form(
    sheet: Sheet, layout: Layout, readings: Readings, members: Members, problems: Problems
) -> tuple[Readings, dict[str, Shares]]:
    """The readings with a column for each element or zone, and the shares of those columns."""
    assert layout.key is not None
    header = sheet.header[layout.key] or column_label(layout.key)
    totals = {k for k in set(readings.labels) if TOTAL.search(fold(k)) and not members.knows(k)}
    readings = readings.without(totals, problems)
    first_row = dict(zip(reversed(readings.labels), reversed(readings.rows), strict=True))
    resolved, complaints = members.resolve(readings.labels, problems, layout.by_zone)
    shares: dict[str, Shares] = {}
    column_of: dict[str, int] = {}
    label_of: dict[int, str] = {}
    for label in dict.fromkeys(readings.labels):
        if label in complaints:
            problems.add(header, first_row[label], complaints[label])
        elif not (shared := label_of.keys() & resolved[label]):
            column_of[label], shares[label] = len(shares), resolved[label]
            label_of |= dict.fromkeys(resolved[label], label)
        elif shares[other := label_of[min(shared)]] == resolved[label]:
            column_of[label] = column_of[other]  # another spelling
        else:
            message = f"{quoted(label)} and {quoted(other)} have an element in common"
            problems.add(header, first_row[label], message)
    problems.raise_any()
    if not shares:
        return readings, shares
    headers = [sheet.header[position] for position in layout.labels]
    return to_wide_form(readings, column_of, headers, problems), shares


def _spread(values_mw: Floats, shares: list[Shares]) -> pd.DataFrame:
    elements = [element for column in shares for element in column]
    if len(elements) > len(shares):
        values_mw = np.repeat(values_mw, list(map(len, shares)), axis=1)
        values_mw *= [share for column in shares for share in column.values()]
    return pd.DataFrame(values_mw, columns=elements)
