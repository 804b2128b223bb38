"""Outages as people read of them, in the report and in the terminal."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.net.results.names import Names
from pp_robust_tep.net.results.wording import buses_of

Key = tuple[str, int | str]
NEGLIGIBLE_MW = 1e-6  # a solver's rounding

NO_COMMON_DISPATCH = "no_common_dispatch"
"""In the `attrs` of a check: its rows are secure one by one, but were not proven so together."""


class Places:
    """Labels for the terminal, which name the table, since flags take it."""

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
    loses = (outages["status"] == "secure") & (outages["cut_off_mw"] > NEGLIGIBLE_MW)
    return outages[loses].sort_values("cut_off_mw", ascending=False, kind="stable")


def shedding_load(outages: pd.DataFrame) -> pd.DataFrame:
    """The outages that are secure only as load may be shed after them, most first."""
    shed_mw = outages.reindex(columns=["worst_shedding_mw"]).astype(float)["worst_shedding_mw"]
    sheds = (outages["status"] == "secure") & (shed_mw > NEGLIGIBLE_MW)
    return outages.loc[shed_mw[sheds].sort_values(ascending=False, kind="stable").index]


def at_their_worst(outages: pd.DataFrame) -> pd.DataFrame:
    """Each outage of a run once. It is secure only if it is so in every moment that has it."""
    ranked = outages.assign(is_open=outages["status"] != "secure")
    order = ranked.filter(["is_open", "shortfall_mw", "cut_off_mw", "worst_shedding_mw"]).round(6)
    ranked = ranked.loc[order.sort_values(list(order), ascending=False).index]
    return outages.loc[ranked.drop_duplicates(["element_type", "element"]).index].sort_index()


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
    if counts["conflict"]:
        return f"is not secure: no one dispatch survives {counts['conflict']:,} of {of_tested}."
    if n_open := counts["undecided"] + (intact == "undecided"):
        return f"is not proven secure: nothing was found to fail, but {n_open:,} left undecided."
    if check.attrs.get(NO_COMMON_DISPATCH):
        return "is not proven secure: no one dispatch was found that survives every outage."
    if not tested:
        return "is secure while intact. No outage was tested."
    return f"is secure, intact and after {'each of ' * (tested > 1)}the {of_tested}."
