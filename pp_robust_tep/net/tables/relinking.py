"""Bringing our tables up to date after pandapower's toolbox has renumbered a net."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import option_error
from pp_robust_tep.net.tables.links import ACCEPT, LINK_SUFFIX, follow_links, link, unmark
from pp_robust_tep.net.tables.migration import in_current_format, migrate
from pp_robust_tep.net.tables.ne_line import has_original, left_behind
from pp_robust_tep.net.tables.rows import INDEX, Findings, Rows, as_float
from pp_robust_tep.net.tables.schema import (
    ALL_ENDS,
    CANDIDATE_KIND,
    UNCERTAIN_TYPES,
    VALUE_TABLE,
)
from pp_robust_tep.net.tables.settable import SETTABLE

_MEMBER_KEY = ["uncertainty_set", "element_type", "element"]
LEFT_BEHIND = (
    "the row of net.line that this one was copied from has other buses now; "
    f"call init_ne_line again, or, {ACCEPT}"
)


def relink(net: pandapowerNet, *, trust: Literal["markers", "indices"] = "markers") -> None:
    """Tie candidates, uncertainty sets and the values of periods and states to today's indices.

    Call it after pandapower's toolbox has renumbered or merged the net, and after filling the
    tables by hand, so that a later renumbering is noticed.

    Args:
        net: The net, which is changed in place.
        trust: `"markers"` rewrites each index to that of the row it was made for.
            `"indices"` declares the indices right as they stand.

    Raises:
        InputError: If a row that was referred to is gone or ambiguous. Nothing is changed then.
    """
    current = in_current_format(net)
    if trust not in ("markers", "indices"):
        raise option_error("trust", f'must be "markers" or "indices"; got {trust!r}')
    findings = Findings()
    tables: dict[str, pd.DataFrame] = {}
    for rows, column, target in _references(current, findings):
        if trust == "indices":
            rows.reference(column, target, optional=True)
        else:
            table = tables.setdefault(rows.name, rows.frame.copy())
            _follow(current, rows, column, target, table)
    findings.raise_problems()
    if "uncertain_element" in tables and len(net.get("uncertainty_sample", ())):
        tables["uncertainty_sample"] = _renumbered_samples(net, tables, findings)
    findings.raise_problems()

    migrate(net)
    net.update(tables)
    unmark(net)
    for rows, column, target in list(_references(net, findings)):
        name = column + LINK_SUFFIX
        table = net[rows.name]
        links = np.array(table.get(name, [None] * len(table)), dtype=object)
        links[rows.positions] = link(net, target.name, rows.number(column, INDEX, np.nan))
        net[rows.name] = table.assign(**{name: links})


def unvouched(net: pandapowerNet, rows: Rows) -> Rows:
    """The candidates whose ends only markers can vouch for.

    A row of `ne_line` has no links until `relink` adds them, but its original shows its ends.
    """
    if rows.name != "ne_line" or not len(rows):
        return rows
    lines = Rows.of(net, "line", rows.findings)
    unlinked = pd.isna(rows.objects("from_bus" + LINK_SUFFIX))
    rows.refuse(unlinked & left_behind(rows, lines), "", LEFT_BEHIND)
    return rows.where(~(unlinked & has_original(rows, lines)))


def _references(net: pandapowerNet, findings: Findings) -> Iterator[tuple[Rows, str, Rows]]:
    """Rows that refer to others, the column in which they do, and the table they refer to."""
    for name, kind in CANDIDATE_KIND.items():
        rows = Rows.of(net, name, findings)
        for column, target in {**dict.fromkeys(ALL_ENDS[kind], "bus"), "replaces": kind}.items():
            if len(rows) and column in rows.frame:
                yield rows, column, Rows.of(net, target, findings)
    members = Rows.of(net, "uncertain_element", findings)
    if len(members):
        yield members, "uncertainty_set", Rows.of(net, "uncertainty_set", findings)
        types = members.choice("element_type", UNCERTAIN_TYPES)
        for kind in UNCERTAIN_TYPES:
            yield members.where(types == kind), "element", Rows.of(net, kind, findings)
    values = Rows.of(net, VALUE_TABLE, findings)
    types = values.choice("element_type", tuple(SETTABLE))
    for kind in dict.fromkeys(types[types != ""]):
        yield values.where(types == kind), "element", Rows.of(net, kind, findings)


def _follow(net: pandapowerNet, rows: Rows, column: str, target: Rows, table: pd.DataFrame) -> None:
    if target.name == "bus":
        rows = unvouched(net, rows)
    meant = follow_links(net, rows, column, target)
    given = ~np.isnan(meant)
    rows.refuse(given & (target.find(meant) < 0), column, f"names no row of net.{target.name}")
    if given.any() and not rows.findings.problems:
        values = np.array([as_float(cell) for cell in table[column]])
        values[rows.positions[given]] = meant[given]
        indices = pd.Series(values, index=table.index).convert_dtypes()
        table[column] = indices if indices.hasnans else indices.astype(np.int64)


def _renumbered_samples(
    net: pandapowerNet, tables: dict[str, pd.DataFrame], findings: Findings
) -> pd.DataFrame:
    """The samples, under the new numbers of their sets and elements."""
    members = tables["uncertain_element"]
    sampled = members["uncertainty_set"].map(net.uncertainty_set["type"]) == "cvar"
    old = net.uncertain_element.loc[sampled, _MEMBER_KEY]
    new = members.loc[sampled, _MEMBER_KEY]
    samples = net.uncertainty_sample
    if (old == new).all(axis=None):
        return samples
    if old.duplicated().any():
        message = "the merged nets numbered these alike, so their samples cannot be told apart"
        findings.refuse("uncertain_element", "", old.index[old.duplicated(keep=False)], message)
        return samples
    member = pd.MultiIndex.from_frame(old).get_indexer(
        pd.MultiIndex.from_frame(samples[_MEMBER_KEY])
    )
    # Samples of elements that are in no set would pass for those of whatever takes their number.
    samples, member = samples[member >= 0], member[member >= 0]
    return samples.assign(
        uncertainty_set=new["uncertainty_set"].to_numpy()[member],
        element=new["element"].to_numpy()[member],
    )
