"""Replays a plan's dispatch in `rundcpp`, at a vertex of the set and after an outage."""

from math import inf, sqrt

import numpy as np
import pandapower as pp
import pandas as pd

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import as_keywords, by_element
from tests.oracle import steps
from tests.oracle.outages import built_grid, built_links, load_mw, outages_of

_CERTIFIED_MW = 1e-5
_NO_UNITS = "shedding", "dcline_loss", "trafo", "candidate_trafo", "candidate_dcline"


def check_in_pandapower(study, net, rng):
    moment = rng.choice(study.moments)
    case, plan = moment.case, study.schedule_in(net)[moment.period]
    if any(kind.startswith("asymmetric") for kind, _ in case.powers):
        return  # rundcpp leaves them out
    tolerance_mw = _tolerance_mw(case, [one for _, one in built_grid(case, plan)])
    demand = {}
    if case.sets and pd.notna(net.res_tep.affine_objective.iloc[0]) and rng.random() < 0.7:
        demand = as_keywords(oracle.elements(case), rng.choice(list(oracle.vertices(case))))
    keywords = moment.when | demand
    planned = tep.dispatch(net, **keywords) if demand else moment.rows(net.res_dispatch)
    expanded = tep.apply_plan(net, **keywords)
    pp.rundcpp(expanded, numba=False)
    _check_powers(expanded, planned, tolerance_mw)
    _check_limits(expanded, tolerance_mw)
    if not demand:
        _check_flows(moment.rows(net.res_tep_branch), expanded, tolerance_mw)

    if contingencies := study.options.get("contingencies"):
        table = moment.rows(net.res_contingency).query("status == 'secure'")
        secure = set(zip(table.element_type, table.element, strict=True))
        outages = [one for one in outages_of(case, plan, contingencies) if one.key in secure]
        if outages:
            outage = rng.choice(outages)
            keywords["outage"] = outage.key
            terms = case, plan, outage, contingencies, net, keywords, planned, tolerance_mw
            if not contingencies.preventive and steps.held_percent(*terms[:4]):
                _check_second_step(*terms)
            _check_third_step(*terms)


def _check_second_step(case, plan, outage, rules, net, keywords, intact, tolerance_mw):
    table = tep.dispatch(net, redispatched=False, **keywords)
    moved_mw = _moved_mw(intact, table, outage)
    assert (moved_mw.abs() <= tolerance_mw).all(), f"units move at once after {outage.key}"
    after = tep.apply_plan(net, redispatched=False, **keywords)
    pp.rundcpp(after, numba=False)
    _check_powers(after, intact, tolerance_mw, outage.members)
    percent = (
        inf if rules.short_term_rating_percent == "columns" else rules.short_term_rating_percent
    )
    _check_limits(after, tolerance_mw, "short_term_rating_percent", percent)


def _check_third_step(case, plan, outage, rules, net, keywords, intact, tolerance_mw):
    table, after = tep.dispatch(net, **keywords), tep.apply_plan(net, **keywords)
    moved_mw, tripping = _moved_mw(intact, table, outage), steps.may_trip(outage, rules)
    if steps.keeps_dispatch(case, outage, rules):
        assert (moved_mw.abs() <= tolerance_mw).all(), f"{outage.key} needs a redispatch"
    for key, most_mw in _move_limits_mw(case, plan, outage, rules).items():
        assert abs(moved_mw[key]) <= most_mw + tolerance_mw, f"{key} moves by {moved_mw[key]} MW"
    more_shed_mw = sum(max(mw, 0) for (kind, _), mw in moved_mw.items() if kind == "shedding")
    assert more_shed_mw <= rules.max_shedding_mw + 3 * tolerance_mw, (
        f"more is shed after {outage.key}"
    )
    lost = outage.members | {
        key
        for key, one in case.powers.items()
        if {one.bus, getattr(one, "to_bus", None)} & tripping
    }
    is_cut = ~by_element(table).index.isin(by_element(intact).index)
    is_cut &= ~table.element_type.isin(["shedding", "dcline_loss"])
    curtailed = set(by_element(table[is_cut]).index)
    assert curtailed <= lost, f"{outage.key} must not cut {curtailed - lost}"
    pp.rundcpp(after, numba=False)
    _check_powers(after, table[~is_cut], tolerance_mw, lost)
    _check_limits(after, tolerance_mw, "emergency_rating_percent", rules.emergency_rating_percent)


def _moved_mw(intact, after, outage):
    """By element, but for what is lost and for fixed power that trips."""
    before, now = by_element(intact), by_element(after)
    keys = [key for key in now.index if key in before or key[0] == "shedding"]
    moved = {key: now[key] - before.get(key, 0.0) for key in keys if key not in outage.members}
    return pd.Series(moved, dtype=float)


def _move_limits_mw(case, plan, outage, rules):
    """Of the units and links that are neither lost nor cut off."""
    units = [(key, one) for key, one in case.powers.items() if isinstance(one, oracle.Generator)]
    every = [(key, one, {bus for bus, _ in one.feeds}, 1) for key, one in units]
    every += [(key, x, {x.from_bus, x.to_bus}, x.parallel) for key, x in built_links(case, plan)]
    return {
        key: circuits * steps.move_limit_mw(one, rules)
        for key, one, buses, circuits in every
        if key not in outage.members and not buses & steps.may_trip(outage, rules)
    }


def _tolerance_mw(case, grid):
    """`rundcpp` solves for angles, and so loses as many digits as the reactances span."""
    x_pu = np.abs([one.x_pu for one in grid] or [1.0])
    shift_pu = sum(np.radians(abs(one.shift_degree) + one.steering_degree) for one in grid)
    size_mw = load_mw(case, range(case.n_buses))
    lost_mw = 1e-14 * (size_mw * x_pu.max() + 100 * shift_pu) / x_pu.min()
    return 2 * _CERTIFIED_MW + 1e-8 * size_mw + lost_mw


def _check_powers(expanded, planned, tolerance_mw, lost=()):
    """No slack makes up for anything, and no unit is beyond its limits, unless it is lost."""
    totals_mw = {"gen": 0.0, "ext_grid": 0.0}
    for kind, index, p_mw in planned[["element_type", "element", "p_mw"]].to_numpy():
        if kind not in _NO_UNITS and (kind, index) not in lost:
            low_mw, high_mw = expanded[kind].loc[index, ["min_p_mw", "max_p_mw"]]
            assert low_mw - tolerance_mw <= p_mw <= high_mw + tolerance_mw, (kind, index, p_mw)
        if kind in totals_mw:
            totals_mw[kind] += p_mw
    gens = expanded.gen[~expanded.gen.get("controllable", pd.Series(dtype=bool))]
    totals_mw["gen"] += (gens.p_mw * gens.scaling * gens.in_service).sum()
    for kind, p_mw in totals_mw.items():
        got_mw = expanded[f"res_{kind}"].p_mw.sum()
        assert abs(got_mw - p_mw) <= 3 * tolerance_mw, f"{kind}: {got_mw} MW, but {p_mw} planned"


def _flows_and_ratings(net):
    line, trafo, star = net.line, net.trafo, net.trafo3w
    kv = net.bus.vn_kv.iloc[0]
    yield line, net.res_line.p_from_mw, sqrt(3) * kv * line.max_i_ka * line.df * line.parallel
    yield trafo, net.res_trafo.p_hv_mw, trafo.sn_mva * trafo.parallel
    yield net.impedance, net.res_impedance.p_from_mw, net.impedance.sn_mva
    for side in ("hv", "mv", "lv"):
        yield star, net.res_trafo3w[f"p_{side}_mw"], star[f"sn_{side}_mva"]


def _check_limits(net, tolerance_mw, column=None, default_percent=100):
    """`column` and its default give the rating, in percent of the normal one."""
    assert not (net.dcline.p_mw.abs() > net.dcline.max_p_mw + tolerance_mw).any(), net.dcline
    least, most = (_column(net.trafo, f"{end}_shift_degree", np.nan) for end in ("min", "max"))
    beyond = np.maximum(least - net.trafo.shift_degree, net.trafo.shift_degree - most)
    assert not (beyond > 1e-5)[net.trafo.in_service].any(), f"shifts are {beyond}° out of range"
    for table, flow_mw, nominal_mw in _flows_and_ratings(net):
        if not len(table):
            continue
        percent = _column(table, "max_loading_percent", 100)
        limit_mw = np.where(percent == 0, np.inf, nominal_mw * percent / 100)
        limit_mw = limit_mw * _column(table, column, default_percent) / 100
        excess_mw = np.abs(flow_mw.to_numpy()) - limit_mw
        assert not (excess_mw > tolerance_mw).any(), f"overloads in rundcpp: {excess_mw} MW"


def _column(table, name, default):
    values = table[name].to_numpy(float) if name in list(table) else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def _check_flows(planned, expanded, tolerance_mw):
    columns = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw"}
    for row in planned.itertuples():
        if (kind := row.element_type.removeprefix("candidate_")) in columns:
            flow_mw, own = expanded[f"res_{kind}"][columns[kind]].fillna(0), [row.element]
            if kind != row.element_type:
                own = expanded[kind].candidate.eq(row.element).fillna(False)
            got_mw = flow_mw[own].sum()
            # An island with no power has no slack, and rundcpp leaves it out.
            starts = expanded[kind]["hv_bus" if kind == "trafo" else "from_bus"][own]
            if expanded.res_bus.va_degree[starts].notna().all():
                assert abs(got_mw - row.p_mw) <= tolerance_mw, f"rundcpp has {got_mw} MW: {row}"
