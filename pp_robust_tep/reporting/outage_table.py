"""How the report shows a table of outages: its columns, and the words for a status."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from pp_robust_tep.net.results.stored import element_keys
from pp_robust_tep.reporting.links import Links
from pp_robust_tep.reporting.markup import (
    Html,
    join,
    left_out,
    number,
    power,
    table,
    tag,
)
from pp_robust_tep.reporting.outages import losing_load, shedding_load

_OPEN_ROWS = 10
_MOST_ROWS = 250  # a table comes once for each year and state
STATUS_WORDS = {
    "secure": "secure",
    "cuts_off": "cuts off load",
    "sheds": "sheds load",
    "fails": "fails",
    "conflict": "holds only on its own",
    "set_aside": "set aside",
    "undecided": "undecided",
    "skipped": "skipped",
    "retired": "retired",
    "not_built": "not built",
}


def badge(status: str) -> Html:
    return tag("span", STATUS_WORDS[status], class_=f"status {status}")


def _yes(flag: bool) -> str:
    return "yes" if flag else "no"


class Column(NamedTuple):
    title: str
    written: Callable[[Any], str]
    is_text: bool = False


_COLUMNS = {
    "members": Column("Members", Html, is_text=True),
    "in_the_way": Column("In the way today", Html, is_text=True),
    "unserved_mw": Column("Unserved today (MW)", power),
    "surplus_mw": Column("Surplus today (MW)", power),
    "today": Column("Today", badge),
    "planned": Column("With the plan", badge),
    "shortfall_mw": Column("Shortfall (MW)", power),
    "cut_off_mw": Column("Load cut off at the reference demand (MW)", power),
    "binding": Column("Binding", _yes),
    "redispatch": Column("Redispatch", _yes),
    "islanding": Column("Splits the grid", _yes),
    "worst_loading_percent": Column("Worst loading (%)", number),
    "worst_short_term_loading_percent": Column("Loading just after (%)", number),
    "worst_redispatch_mw": Column("Redispatch (MW)", power),
    "worst_shedding_mw": Column("Load shed (MW)", power),
}
EFFECT_COLUMNS = tuple(name for name in _COLUMNS if name.startswith("worst_"))
"""What an outage that is survived does to the grid."""


def shown_statuses(outages: pd.DataFrame) -> pd.Series:
    """One that is secure only as load may be lost must not look like the others."""
    statuses = outages["status"].mask(outages.index.isin(shedding_load(outages).index), "sheds")
    return statuses.mask(outages.index.isin(losing_load(outages).index), "cuts_off")


def outage_table(
    links: Links,
    title: str,
    intro: str,
    outages: pd.DataFrame,
    names: Sequence[str],
    most: int | None = None,
    source: str = "the result files",
) -> Html:
    """The `outages`, worst first, with those of the named columns that hold anything."""
    if not len(outages):
        return Html()
    shown = outages.head(most or _MOST_ROWS)
    columns = {name: _COLUMNS[name] for name in names if name in shown and shown[name].count()}
    cells = [map(column.written, shown[name]) for name, column in columns.items()]
    rows = zip((links.to(key, "lost") for key in element_keys(shown)), *cells, strict=True)
    header = ["Lost", *(column.title for column in columns.values())]
    n_text = 1 + sum(column.is_text for column in columns.values())
    body = table(header, rows, n_text, n_open=_OPEN_ROWS, stacks=len(header) > 3)
    rest = left_out(len(shown), len(outages), "worst", source)
    return join([tag("h3", title), tag("p", intro), body, rest])
