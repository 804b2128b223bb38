"""What `Contingencies` asks after an outage: under the intact dispatch, and after redispatch."""

from math import inf

from tests.oracle.cases import Generator
from tests.oracle.outages import built_grid, built_links, parts, weakened
from tests.oracle.vertices import elements, vertices


def has_limits(rules):
    """Whether any argument of the three steps is in use."""
    given = rules.redispatch_percent, rules.short_term_rating_percent, rules.max_shedding_mw
    return given != (None, None, 0)


def may_trip(outage, rules):
    return outage.cut_off if rules.islanding == "trip" else frozenset()


def keeps_dispatch(case, outage, rules):
    """Power that an outage takes away is made up for, even in preventive mode."""
    live, tripping = _live_powers(case), may_trip(outage, rules)
    trips = any(buses & tripping for buses in live.values())
    return rules.preventive and not (outage.members & live.keys() or trips)


def held_percent(case, plan, outage, rules):
    """The function that rates a branch under the intact dispatch; None if that is not asked."""
    if keeps_dispatch(case, outage, rules):
        return emergency_percent
    if rules.preventive:
        asked = emergency_percent if lost_dclines(case, outage) else None
    else:
        asked = None if rules.short_term_rating_percent is None else short_term_percent
    return asked if asked and _stays_balanced(case, plan, outage) else None


def emergency_percent(branch, rules):
    return branch.emergency_percent or rules.emergency_rating_percent


def short_term_percent(branch, rules):
    given = rules.short_term_rating_percent
    return branch.short_term_percent or (inf if given == "columns" else given)


def move_limit_mw(one, rules):
    """Of a `Generator`, or of one circuit of a candidate link."""
    if (share := rules.redispatch_percent) is None:
        return inf
    if one.ramp_mw is not None:
        return one.ramp_mw
    if share == "columns" or one.kind == "dcline":
        return inf
    return share and share / 100 * abs(one.max_mw)


def lost_dclines(case, outage):
    return {key: case.powers[key] for key in outage.members if key[0] == "dcline"}


def _live_powers(case):
    """The buses of each element whose power can be other than 0."""
    varied = dict(zip(elements(case), vertices(case).any(axis=0), strict=True))
    found = {}
    for key, one in case.powers.items():
        if not isinstance(one, Generator):
            if varied.get(key, one.p_mw):
                found[key] = {one.bus}
        elif one.min_mw or one.max_mw or one.loss_mw:
            found[key] = {bus for bus, _ in one.feeds}
    return found


def _stays_balanced(case, plan, outage):
    """Whether each island is in balance just after the outage, whatever the intact dispatch."""
    live, links = _live_powers(case), built_links(case, plan)
    lost = outage.members & live.keys()
    if any(kind != "dcline" for kind, _ in lost):
        return False
    ends = {key: {one.from_bus, one.to_bus} for key, one in links}
    powered = set().union(*live.values(), *ends.values())
    together = [buses for key, buses in (live | ends).items() if key in outage.members]
    grid = built_grid(case, plan)
    together += [island & powered for island in parts(case, grid)]
    after = parts(case, weakened(grid, outage.members))
    return all(any(buses <= island for island in after) for buses in together)
