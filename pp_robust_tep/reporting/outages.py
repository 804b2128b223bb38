"""Outages as people read of them, in the report and in the terminal."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.methods.explain.shortfall import VISIBLE_MW
from pp_robust_tep.net.results.names import Names
from pp_robust_tep.net.results.wording import buses_of

Key = tuple[str, int | str]

NO_COMMON_DISPATCH = "no_common_dispatch"
"""In the `attrs` of a check: its rows are secure one by one, but were not proven so together."""


class Places:
    """Labels for what is lost or in the way. One without a name is told by its buses."""

    def __init__(self, net: pandapowerNet) -> None:
        self._net, self._names = net, Names(net)

    def label(self, kind: str, element: int | str) -> str:
        if kind == "intact":
            return "intact grid"
        if kind == "group" or self._names.name(kind, element):
            return self._names.full(kind, element)
        buses = [self._names.short("bus", bus) for bus in buses_of(self._net, kind, int(element))]
        return f"{kind} {element} ({'at ' * (len(buses) == 1)}{' to '.join(buses)})"

    def listed(self, keys: Sequence[Key], most: int) -> str:
        text = ", ".join(self.label(*key) for key in keys[:most])
        return f"{text} and {len(keys) - most:,} more" if len(keys) > most else text


def losing_load(outages: pd.DataFrame) -> pd.DataFrame:
    """The outages that are secure only as the part cut off may be lost, largest loss first."""
    loses = (outages["status"] == "secure") & (outages["cut_off_mw"] > VISIBLE_MW)
    return outages[loses].sort_values("cut_off_mw", ascending=False, kind="stable")


def worst_first(check: pd.DataFrame) -> pd.DataFrame:
    """The failures in a table of `check_security`: the intact grid's, then by shortfall.

    A branch that is always full limits every failure and explains none, so each `limiting` is
    put in order with the branches most particular to that outage first.
    """
    failures = check[check["status"] == "fails"]
    often = Counter(branch for branches in failures["limiting"] for branch in branches)
    order = (-failures["shortfall_mw"].round(6)).mask(failures["element_type"] == "intact")
    failures = failures.loc[order.sort_values(na_position="first", kind="stable").index]
    return failures.assign(
        limiting=failures["limiting"].map(lambda own: sorted(own, key=often.__getitem__))
    )


def verdict_on(check: pd.DataFrame) -> str:
    """A table of `check_security` in a sentence that goes on from the grid's name."""
    intact, counts = check["status"].iloc[0], Counter(check["status"].iloc[1:])
    tested = counts.total() - counts["skipped"]
    of_tested = f"{tested:,} outage{'s' * (tested != 1)} tested"
    if intact == "fails":
        return "fails even with no outage."
    if counts["fails"]:
        return f"fails after {counts['fails']:,} of {of_tested}."
    if n_open := counts["undecided"] + (intact == "undecided"):
        return f"is not proven secure: nothing was found to fail, but {n_open:,} left undecided."
    if check.attrs.get(NO_COMMON_DISPATCH):
        return "is not proven secure: no one dispatch was found that survives every outage."
    if not tested:
        return "is secure while intact. No outage was tested."
    return f"is secure, intact and after {'each of ' * (tested > 1)}the {of_tested}."
