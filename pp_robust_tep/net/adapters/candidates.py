"""The tables of candidates, `net.ne_line` included."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints, Texts
from pp_robust_tep.model.grid.model import NONE, Branches, Candidates
from pp_robust_tep.net.adapters.branches import read_branches
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.adapters.kinds import KINDS
from pp_robust_tep.net.adapters.records import joined
from pp_robust_tep.net.tables.candidates import Terms, read_terms
from pp_robust_tep.net.tables.finance import annuity
from pp_robust_tep.net.tables.links import check_links
from pp_robust_tep.net.tables.relinking import unvouched
from pp_robust_tep.net.tables.rows import INDEX, Findings, Rows
from pp_robust_tep.net.tables.schema import ALL_ENDS, CANDIDATE_KIND

_ROUNDING = 1e-11  # from a change of the per-unit base, and from the 15 digits that a file keeps


def read_candidates(
    net: pandapowerNet, buses: Buses, existing: Branches, discount_rate: float
) -> tuple[Branches, Candidates]:
    """All branches, with the candidates' after the existing ones, and the candidates."""
    branch_parts = [existing]
    parts: list[Candidates] = []
    replacing: list[tuple[str, float]] = []
    for name, kind in CANDIDATE_KIND.items():
        rows = Rows.of(net, name, buses.findings)
        rows = rows.where(rows.flag("in_service", None if "in_service" in rows.frame else True))
        rows = rows.where(read_terms(rows).max_circuits != 0)
        if parts and not len(rows):
            continue
        terms = read_terms(rows)
        _check_ends(net, rows, kind, buses)
        branches = read_branches(net, kind, rows, buses)
        parts.append(
            Candidates(
                branch=np.arange(len(rows)) + sum(map(len, branch_parts)),
                parallel=branches.circuits,
                construction_cost=_yearly_cost(terms, discount_rate),
                min_circuits=np.nan_to_num(terms.min_circuits).astype(np.int64),
                max_circuits=np.nan_to_num(terms.max_circuits).astype(np.int64),
                exclusive_group=terms.exclusive_group,
                replaces=_replaced_branches(net, rows, kind, existing),
            )
        )
        replacing += [(kind, index) for index in rows.number("replaces", INDEX, np.nan).tolist()]
        branch_parts.append(replace(branches, circuits=np.zeros(len(rows), dtype=np.int64)))
    branches, candidates = joined(branch_parts), joined(parts)
    candidates = replace(candidates, exclusive_group=_numbered(candidates.exclusive_group))
    _check_decided_alternatives(branches, candidates, buses.findings)
    candidates = _with_rivals_grouped(branches, candidates, replacing, buses.findings)
    return _without_rounding(branches, candidates), candidates


def _with_rivals_grouped(
    branches: Branches,
    candidates: Candidates,
    replacing: list[tuple[str, float]],
    findings: Findings,
) -> Candidates:
    """A branch goes only once, even if it is idle and so no branch of the grid.

    Those that would replace it become a group, with a number from `len(candidates)` on.
    """
    rivals: dict[tuple[str, float], list[int]] = defaultdict(list)
    for place in np.flatnonzero(candidates.replaces == NONE).tolist():
        if not np.isnan(replacing[place][1]):
            rivals[replacing[place]].append(place)
    group = candidates.exclusive_group.copy()
    for (kind, index), places in rivals.items():
        own = set(group[places].tolist())
        if len(places) == 1 or (len(own) == 1 and own != {NONE}):
            continue
        if np.isin(np.delete(group, places), list(own - {NONE})).any():
            message = (
                f"several candidates replace {kind} {index:.0f}, which carries no power, and some "
                "share an exclusive_group with others; give them all one label, or clear replaces"
            )
            _refuse(branches, candidates.branch[places], "replaces", message, findings)
        elif np.count_nonzero(candidates.min_circuits[places]) > 1:
            message = f"several candidates that replace {kind} {index:.0f} must be built"
            _refuse(branches, candidates.branch[places], "min_circuits", message, findings)
        group[places] = len(candidates) + places[0]
    return replace(candidates, exclusive_group=group)


def _without_rounding(branches: Branches, candidates: Candidates) -> Branches:
    """An upgrade has its branch's susceptance to the last bit, so that `==` can tell one."""
    replacing = candidates.replaces != NONE
    new, old = candidates.branch[replacing], candidates.replaces[replacing]
    susceptance = branches.susceptance_mw_per_rad.copy()
    same = np.isclose(susceptance[new], susceptance[old], rtol=_ROUNDING, atol=0)
    susceptance[new[same]] = susceptance[old[same]]
    return replace(branches, susceptance_mw_per_rad=susceptance)


def _yearly_cost(terms: Terms, discount_rate: float) -> Floats:
    cost = terms.construction_cost.copy()
    # NaN stands for a mistake that is on record already, or for no lifetime.
    capital = ~np.isnan(cost + terms.lifetime_years + discount_rate)
    if capital.any():
        cost[capital] = annuity(cost[capital], discount_rate, terms.lifetime_years[capital])
    return cost


def _check_ends(net: pandapowerNet, rows: Rows, kind: str, buses: Buses) -> None:
    columns = ALL_ENDS[kind]
    start, end = (buses.of(rows, column) for column in columns)
    for column, bus in zip(columns, (start, end), strict=True):
        check_links(net, unvouched(net, rows), column, buses.rows)
        rows.refuse(~buses.live[bus], column, "the bus is out of service")
    rows.refuse(
        (buses.node[start] == buses.node[end]) & (buses.node[start] != NONE),
        columns[1],
        "both ends are the same bus, or are joined by closed switches",
    )
    KINDS[kind].check_candidates(net, rows, buses.vn_kv[np.array([start, end])])


def _replaced_branches(net: pandapowerNet, rows: Rows, kind: str, existing: Branches) -> Ints:
    """`NONE` also where the replaced branch carries no power today."""
    indices = rows.number("replaces", INDEX, np.nan)
    if np.isnan(indices).all():
        return np.full(len(rows), NONE)
    table = Rows.of(net, kind, rows.findings)
    rows.reference("replaces", table, optional=True)
    check_links(net, rows, "replaces", table)
    of_kind = np.flatnonzero(existing.element_type == kind)
    position = dict(zip(existing.element[of_kind].tolist(), of_kind.tolist(), strict=True))
    return np.array([position.get(index, NONE) for index in indices.tolist()], dtype=np.int64)


def _numbered(labels: Texts) -> Ints:
    number = {label: i for i, label in enumerate(sorted(set(labels) - {""}))}
    return np.array([number.get(label, NONE) for label in labels], dtype=np.int64)


def _check_decided_alternatives(
    branches: Branches, candidates: Candidates, findings: Findings
) -> None:
    group = candidates.exclusive_group
    decided = (candidates.min_circuits > 0) & (group != NONE)
    crowded = np.flatnonzero(np.bincount(group[decided]) > 1)
    clashing = candidates.branch[decided & np.isin(group, crowded)]
    message = "several candidates of one exclusive_group must be built"
    _refuse(branches, clashing, "min_circuits", message, findings)


def _refuse(
    branches: Branches, places: Ints, column: str, message: str, findings: Findings
) -> None:
    for name in dict.fromkeys(branches.element_type[places]):
        indices = branches.element[places[branches.element_type[places] == name]]
        findings.refuse(name, column, indices, message)
