"""Infinite values that pandapower's `to_json` would turn into another study.

JSON stores infinity as an empty cell. That is harmless where an empty cell means no limit too.
"""

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.net.adapters.sets import is_dispatched
from pp_robust_tep.net.tables.rows import NUMBER, Findings, Rows
from pp_robust_tep.net.tables.schema import BRANCH_TABLES, REDISPATCHED_TYPES

_AS_TEXT = 'the text "inf", in a column of dtype object'
# Column, tables, what an empty cell means there, and what to write in place of infinity.
_CHANGED_BY_JSON = (
    ("max_loading_percent", BRANCH_TABLES, "means 100", "0"),
    ("max_i_ka", ("line", "candidate_line", "ne_line"), "is refused", "0 in max_loading_percent"),
    ("emergency_rating_percent", BRANCH_TABLES, "means the rating given to run", _AS_TEXT),
    ("short_term_rating_percent", BRANCH_TABLES, "means the rating given to run", _AS_TEXT),
    ("max_redispatch_mw", REDISPATCHED_TYPES, "means the share given to run", _AS_TEXT),
    ("shedding_cost", ("load",), "means the price given to run", _AS_TEXT),
    ("min_p_mw", ("gen", "sgen", "dcline"), "means 0", "-1e9"),
    ("min_q_mvar", ("load", "storage"), "means q_mvar in the AC check", "-1e9"),
    ("max_q_mvar", ("load", "storage"), "means q_mvar in the AC check", "1e9"),
)


def check_survives_saving(net: pandapowerNet, findings: Findings) -> None:
    for column, tables, meaning, remedy in _CHANGED_BY_JSON:
        for name in tables:
            if column not in getattr(net.get(name), "columns", ()):
                continue
            rows = Rows.of(net, name, Findings())  # mistakes are for the readers to name
            rows = rows.where(np.isinf(rows.number(column, NUMBER, np.nan)))
            if len(rows) and len(rows := _affected(rows, column)):
                message = (
                    f"to_json saves an infinite value as an empty cell, which {meaning}; "
                    f"to keep the meaning, write {remedy}"
                )
                findings.remark(name, column, rows.index, message)


def _affected(rows: Rows, column: str) -> Rows:
    """The rows that count in the study, and do not hold their infinity as text."""
    is_text = np.array([isinstance(cell, str) for cell in rows.objects(column)])
    counts = rows.flag("in_service", True) & ~is_text
    if column == "max_i_ka":
        counts &= rows.number("max_loading_percent", NUMBER, 100.0) != 0
    elif rows.name in ("gen", "sgen", "load", "storage"):
        counts &= is_dispatched(rows) == (column != "shedding_cost")
    return rows.where(counts)
