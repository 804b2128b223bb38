"""From format 1 of the tables to format 2.

Format 2 only adds tables and columns, all of them optional. But a net in format 1 may hold the
user's own data under one of the new names, and that must not start to count.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import InputProblem, warn
from pp_robust_tep.net.tables.schema import (
    CANDIDATE_KIND,
    FORMAT_VERSION,
    SHIFT_COLUMNS,
    TIME_TABLES,
    VERSION_KEY,
    require_readable,
)

_SUFFIX = "_format_1"
_NEW_TABLES = (*TIME_TABLES, "candidate_dcline")
_EMERGENCY = ("emergency_rating_percent",)
_NEW_TERMS = ("lifetime_years", "earliest_year", *_EMERGENCY)
_NEW_COLUMNS = {
    **{table: _NEW_TERMS for table in CANDIDATE_KIND if table not in _NEW_TABLES},
    **dict.fromkeys(("line", "trafo3w", "impedance"), _EMERGENCY),
    "trafo": (*_EMERGENCY, *SHIFT_COLUMNS),
    "candidate_trafo": (*_NEW_TERMS, *SHIFT_COLUMNS),
    "uncertainty_set": ("operating_state",),
    "uncertain_element": ("group",),
}


def migrate(net: pandapowerNet) -> None:
    """Bring the net to today's format, in place. For the functions that write to its tables."""
    renamed = _rename_clashes(net)
    net[VERSION_KEY] = FORMAT_VERSION
    for table, column, name in renamed:
        message = f"has a meaning since format 2, and this net had format 1; renamed to {name}"
        warn(str(InputProblem(table, column, (), message)))


def in_current_format(net: pandapowerNet) -> pandapowerNet:
    """The net as `migrate` would leave its tables, for reading. `net` is not changed."""
    require_readable(net)
    if not any(_clashes(net)):
        return net
    current = shallow_copy(net)
    _rename_clashes(current)
    current[VERSION_KEY] = FORMAT_VERSION
    return current


def migration_remarks(net: pandapowerNet) -> list[InputProblem]:
    message = (
        "is not used, because it had no meaning in format 1, which this net has; "
        f'to use it, set net["{VERSION_KEY}"] = {FORMAT_VERSION}'
    )
    return [InputProblem(table, column, (), message) for table, column in _clashes(net)]


def shallow_copy(net: pandapowerNet) -> pandapowerNet:
    """A net with the same tables: replace them, and never write into them."""
    copy = pandapowerNet({})
    copy.update(net)
    return copy


def _clashes(net: pandapowerNet) -> Iterator[tuple[str, str]]:
    """Each table and column that holds data under a new name; no column for a whole table."""
    if net.get(VERSION_KEY) != 1:
        return
    for table in _NEW_TABLES:
        if table in net and not (isinstance(net[table], pd.DataFrame) and net[table].empty):
            yield table, ""
    for table, columns in _NEW_COLUMNS.items():
        for column in columns:
            if column in getattr(net.get(table), "columns", ()) and np.any(
                net[table][column].notna()
            ):
                yield table, column


def _rename_clashes(net: pandapowerNet) -> list[tuple[str, str, str]]:
    renamed = []
    for table, column in list(_clashes(net)):
        name = (column or table) + _SUFFIX
        while name in (net[table] if column else net):
            name += "_"
        if column:
            net[table] = net[table].rename(columns={column: name})
        else:
            net[name] = net.pop(table)
        renamed.append((table, column, name))
    return renamed
