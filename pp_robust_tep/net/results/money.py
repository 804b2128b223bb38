"""What a sum of money means: its currency, and the time that it pays for."""

from typing import NamedTuple

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import option_error, warn
from pp_robust_tep.net.results.names import as_text
from pp_robust_tep.net.results.stored import first_row
from pp_robust_tep.net.tables.migration import in_current_format, migrate, migration_remarks
from pp_robust_tep.net.tables.rows import Findings
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND
from pp_robust_tep.net.tables.years import (
    LONGEST_YEAR_H,
    SHORTEST_YEAR_H,
    read_periods,
    read_states,
)

CURRENCY_KEY = "tep_currency"
YEARLY = "a year"
_ATTRIBUTE = "tep_money"


class Money(NamedTuple):
    """Words that follow a sum. Each is empty where the input does not say."""

    currency: str = ""
    investment: str = ""
    """Such as `a year`, or `discounted over 2030–2044`."""
    operation: str = ""

    @classmethod
    def of_run(cls, net: pandapowerNet) -> "Money":
        return cls.of(net, first_row(net)["operating_hours"])

    @classmethod
    def of(cls, net: pandapowerNet, operating_hours: float | None) -> "Money":
        """For a valid net. `operating_hours` is the argument of `run`."""
        currency, net = currency_of(net), in_current_format(net)
        if spans := list(year_spans(net).values()):
            span = f"discounted over {years_text(range(spans[0].start, spans[-1].stop))}"
            return cls(currency, span, span)
        hours = 1.0 if operating_hours is None else operating_hours
        if read_states(net, Findings()).hours.sum() or SHORTEST_YEAR_H <= hours <= LONGEST_YEAR_H:
            return cls(currency, YEARLY, YEARLY)
        lifetimes = (net.get(table, {}).get("lifetime_years", ()) for table in CANDIDATE_KIND)
        has_annuity = any(pd.notna(years) for own in lifetimes for years in own)
        is_counted = hours and not len(net.get("operating_state", ()))
        return cls(currency, YEARLY * has_annuity, f"for {hours:,g} h" if is_counted else "")

    @classmethod
    def of_table(cls, table: pd.DataFrame) -> "Money":
        return cls(**table.attrs.get(_ATTRIBUTE, {}))

    def attached_to(self, table: pd.DataFrame) -> pd.DataFrame:
        """So that a plot of the table, which sees no net, can name its money."""
        table.attrs[_ATTRIBUTE] = self._asdict()
        return table

    @property
    def total(self) -> str:
        """Of the investment and the operation together."""
        if self.operation in ("", self.investment):
            return self.investment
        operation = f"{self.operation.removeprefix('for ')} of operation"
        return (
            f"for a year's investment and {operation}" if self.investment else f"with {operation}"
        )

    def said(self, figure: str, span: str = "") -> str:
        """Such as `1.2 million EUR a year`."""
        return " ".join(filter(None, (figure, self.currency, span)))

    def heading(self, title: str, span: str = "") -> str:
        """For an axis or a column."""
        return f"{title} ({unit})" if (unit := self.said("", span)) else title


def currency_of(net: pandapowerNet) -> str:
    """A label only, so a wrong one is left out with a warning, and costs no plan."""
    for remark in migration_remarks(net) if CURRENCY_KEY in net else ():
        if remark.table == CURRENCY_KEY:
            warn(str(remark))
            return ""
    currency = net.get(CURRENCY_KEY)
    if isinstance(currency, str) or currency is None:
        return as_text(currency)
    warn(f'net["{CURRENCY_KEY}"] is not shown: it must be text such as "EUR"; got {currency!r}')
    return ""


def set_currency(net: pandapowerNet, currency: str) -> None:
    if not as_text(currency):
        raise option_error("currency", "needs a name, such as EUR")
    migrate(net)  # an older format would set the entry aside
    net[CURRENCY_KEY] = currency


def year_spans(net: pandapowerNet) -> dict[int, range]:
    """The years of each period, by its first."""
    periods = zip(*read_periods(net, Findings()), strict=True)
    return {int(year): range(int(year), int(year + n_years)) for year, n_years in periods}


def years_text(years: range) -> str:
    return f"{years[0]}–{years[-1]}" if years[1:] else str(years[0])
