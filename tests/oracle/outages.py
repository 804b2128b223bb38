"""The grid that a plan builds, its outages, and what each of them cuts off.

A *grid* is a list of `(element, branch)`. A three-winding transformer is in it three times.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import networkx as nx

from pp_robust_tep import Contingencies
from tests.oracle.cases import Branch, Element, Generator, Plan
from tests.oracle.vertices import elements, reference

_SELECTED_BY = {
    "line": "lines",
    "trafo": "trafos",
    "trafo3w": "trafos3w",
    "impedance": "impedances",
    "gen": "gens",
    "sgen": "sgens",
    "dcline": "dclines",
}
_LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")


@dataclass(frozen=True)
class Outage:
    key: tuple[str, int | str]
    members: frozenset[Element]
    cut_off: frozenset[int]
    """The nodes that it parts from today's grid. It is radial if there are any."""


def as_contingencies(contingencies):
    return Contingencies() if contingencies == "n-1" else contingencies


def nothing_built(case):
    return Plan((0,) * len(case.candidates))


def everything_built(case):
    """Whether or not that is allowed."""
    return Plan(tuple(one.max_circuits for one in case.candidates))


def built_grid(case, plan):
    grid, gone = [], set(plan.opened)
    for (element, candidate), count in zip(case.offered.items(), plan.circuits, strict=True):
        if count and element[0] != "candidate_dcline":
            branch = candidate.branch
            grid.append((element, replace(branch, parallel=count * branch.parallel)))
            gone.add(candidate.replaces)
    grid += [pair for position, pair in enumerate(case.existing.items()) if position not in gone]
    for index, star in enumerate(case.stars):
        own = {"kind": "trafo3w", "emergency_percent": star.emergency_percent}
        own["short_term_percent"] = star.short_term_percent
        for bus, x_pu, rating_mw in zip(star.buses, star.x_pu, star.rating_mw, strict=True):
            winding = Branch(bus, case.n_buses + index, x_pu, rating_mw, **own)
            grid.append((("trafo3w", index), winding))
    return grid


def built_links(case, plan):
    """The candidate links, in the form of a grid. They join no angles."""
    return [
        (element, replace(candidate.branch, parallel=count))
        for (element, candidate), count in zip(case.offered.items(), plan.circuits, strict=True)
        if count and element[0] == "candidate_dcline"
    ]


def weakened(grid, members):
    """The grid, short of one circuit of each member."""
    return [
        (element, replace(one, parallel=one.parallel - 1) if element in members else one)
        for element, one in grid
        if one.parallel > (element in members)
    ]


def parts(case, grid):
    """The sets of nodes that hang together."""
    graph = nx.Graph((one.from_bus, one.to_bus) for _, one in grid)
    graph.add_nodes_from(range(case.n_nodes))
    return list(nx.connected_components(graph))


def outages_of(case, plan, contingencies):
    """Those of the outages asked for that take something from the plan's grid."""
    there = {*dict(built_grid(case, plan)), *dict(built_links(case, plan)), *case.powers}
    return [outage for outage in _listed(case, contingencies) if outage.members & there]


def splits(case, plan, outage):
    """Whether the outage parts any buses of the plan's grid."""

    def count(grid):
        return sum(min(part) < case.n_buses for part in parts(case, grid))

    grid = built_grid(case, plan)
    return count(weakened(grid, outage.members)) > count(grid)


def parted_nodes(case, plan, outage):
    """Those that the outage leaves with no tie to the part that stays."""
    after = parts(case, weakened(built_grid(case, plan), outage.members))
    return set().union(*(part for part in after if part <= outage.cut_off))


def load_mw(case, nodes):
    """What the loads at these nodes that are not dispatched take at the reference."""
    uncertain = dict(zip(elements(case), reference(case), strict=True))
    return sum(
        max(uncertain.get(element, one.p_mw), 0)
        for element, one in case.powers.items()
        if one.bus in nodes and one.kind in _LOADS and not isinstance(one, Generator)
    )


def replaced_by(case):
    """The existing branch of each candidate that `replaces` one."""
    existing, offers = list(case.existing), case.offered.items()
    return {key: existing[one.replaces] for key, one in offers if one.replaces is not None}


def upgraded_by(case):
    """The existing branch of each candidate that changes its rating alone."""

    def physics(one):
        return (
            one.from_bus,
            one.to_bus,
            one.x_pu,
            one.shift_degree,
            one.steering_degree,
            one.parallel,
        )

    return {
        new: old
        for new, old in replaced_by(case).items()
        if case.offered[new].max_circuits <= 1
        and physics(case.offered[new].branch) == physics(case.existing[old])
    }


def under_both_names(case, keys):
    """The loss of a branch and that of its upgrades are one outage."""
    upgraded = upgraded_by(case)
    old = {upgraded.get(key, key) for key in keys}
    return frozenset(old | {new for new in upgraded if upgraded[new] in old})


@lru_cache(maxsize=16)
def _listed(case, contingencies):
    replaced = replaced_by(case)

    def is_chosen(key):
        if key in replaced:
            as_new = contingencies.candidates and key not in upgraded_by(case)
            return as_new or is_chosen(replaced[key])
        name = "candidates" if key in case.offered else _SELECTED_BY.get(key[0])
        selection = name is not None and getattr(contingencies, name)
        return selection if isinstance(selection, bool) else key[1] in selection

    stars = [("trafo3w", index) for index in range(len(case.stars))]
    every = filter(is_chosen, [*case.existing, *stars, *case.offered, *case.powers])
    outages = [Outage(key, frozenset([key]), _cut_off(case, [key])) for key in every]
    for name, named in (contingencies.groups or {}).items():
        members = frozenset([*named, *(new for new, old in replaced.items() if old in named)])
        outages.append(Outage(("group", name), members, _cut_off(case, named)))
    return outages


def _cut_off(case, members):
    today = built_grid(case, nothing_built(case))
    before, lost = parts(case, today), set(members)
    offers = [case.offered[element] for element in members if element in case.offered]
    for new in (one.branch for one in offers if one.max_circuits):
        # A new circuit between the same buses as a radial branch stands for that branch.
        lost.update(
            element
            for element, old in today
            if {old.from_bus, old.to_bus} == {new.from_bus, new.to_bus}
            and len(parts(case, weakened(today, {element}))) > len(before)
        )
    after, nodes = parts(case, weakened(today, lost)), set()
    for island in before:
        pieces = [part for part in after if part <= island]
        nodes |= island - max(pieces, key=lambda part: _claim_to_stay(case, part))
    return frozenset(nodes if min(nodes, default=case.n_buses) < case.n_buses else ())


def _claim_to_stay(case, part):
    """Most load; among equals most generation, then most buses, then the lowest bus."""
    own = [one for one in case.generators if one.bus in part]
    flexible_mw = sum(one.max_mw for one in own if one.kind == "load")
    capacity_mw = sum(one.max_mw for one in own if one.kind in ("gen", "sgen", "ext_grid"))
    n_buses = sum(node < case.n_buses for node in part)
    return round(load_mw(case, part) + flexible_mw, 9), round(capacity_mw, 9), n_buses, -min(part)
