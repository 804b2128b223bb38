"""From an older format of the tables to today's.

Each format only adds tables and columns, all of them optional. But an older net may hold the
user's own data under one of the new names, and that must not start to count.
"""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import InputProblem, warn
from pp_robust_tep.net.tables.schema import (
    BRANCH_TABLES,
    CANDIDATE_KIND,
    DISPATCHED_TYPES,
    FORMAT_VERSION,
    REDISPATCHED_TYPES,
    SHIFT_COLUMNS,
    TIME_TABLES,
    VALUE_TABLE,
    VERSION_KEY,
    require_readable,
)


class _Name(NamedTuple):
    """A name that has had a meaning from one format on."""

    since: int
    table: str
    column: str = ""
    """Empty for a whole table, or another entry of the net."""


_AC_CANDIDATES = tuple(table for table, kind in CANDIDATE_KIND.items() if kind != "dcline")
_DEVICES = ("candidate_phase_shifter", "candidate_booster", "candidate_shunt")
_NEW_TABLES = {
    2: (*TIME_TABLES, "candidate_dcline"),
    3: (
        *(*_DEVICES, "future", "tep_currency"),
        *(f"res_{table}" for table in (*_DEVICES, "future", "ac", "tep_bus")),
    ),
}
_NEW_COLUMNS: dict[int, dict[str, tuple[str, ...]]] = {
    2: {
        **dict.fromkeys(("lifetime_years", "earliest_year"), _AC_CANDIDATES),
        "emergency_rating_percent": BRANCH_TABLES,
        **dict.fromkeys(SHIFT_COLUMNS, ("trafo", "candidate_trafo")),
        "operating_state": ("uncertainty_set",),
        "group": ("uncertain_element",),
    },
    3: {
        "short_term_rating_percent": BRANCH_TABLES,
        "max_redispatch_mw": REDISPATCHED_TYPES,
        "co2_t_per_mwh": DISPATCHED_TYPES,
        **dict.fromkeys(("lead_years", "fixed_cost_per_year"), tuple(CANDIDATE_KIND)),
        "loss_percent": ("candidate_dcline",),
        "future": (VALUE_TABLE,),
    },
}


def migrate(net: pandapowerNet) -> None:
    """Bring the net to today's format, in place. For the functions that write to its tables."""
    had = _format_of(net)
    renamed = _rename_clashes(net)
    net[VERSION_KEY] = FORMAT_VERSION
    for (since, table, column), name in renamed:
        message = f"is a name of format {since}, and this net had format {had}; renamed to {name}"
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
        f"is not used, because it had no meaning in format {_format_of(net)}, which this net has; "
        f'to use it, set net["{VERSION_KEY}"] = '
    )
    return [
        InputProblem(own.table, own.column, (), f"{message}{own.since}") for own in _clashes(net)
    ]


def shallow_copy(net: pandapowerNet) -> pandapowerNet:
    """A net with the same tables: replace them, and never write into them."""
    copy = pandapowerNet({})
    copy.update(net)
    return copy


def _format_of(net: pandapowerNet) -> int:
    """A net that has never had our tables is in today's."""
    return int(net.get(VERSION_KEY, FORMAT_VERSION))


def _clashes(net: pandapowerNet) -> Iterator[_Name]:
    """The names, newer than the net's format, under which it holds data."""
    newer = range(_format_of(net) + 1, FORMAT_VERSION + 1)
    tables = [_Name(since, table) for since in newer for table in _NEW_TABLES[since]]
    for name in tables:
        entry = net.get(name.table)
        if entry is not None and not (isinstance(entry, pd.DataFrame) and entry.empty):
            yield name
    foreign = {name.table for name in tables}
    for since in newer:
        for column, owners in _NEW_COLUMNS[since].items():
            for table in (own for own in owners if own not in foreign):
                has_column = column in getattr(net.get(table), "columns", ())
                if has_column and net[table][column].notna().to_numpy().any():
                    yield _Name(since, table, column)


def _rename_clashes(net: pandapowerNet) -> list[tuple[_Name, str]]:
    renamed = []
    for clash in list(_clashes(net)):
        _, table, column = clash
        name = f"{column or table}_format_{_format_of(net)}"
        while name in (net[table] if column else net):
            name += "_"
        if column:
            net[table] = net[table].rename(columns={column: name})
        else:
            net[name] = net.pop(table)
        renamed.append((clash, name))
    return renamed
