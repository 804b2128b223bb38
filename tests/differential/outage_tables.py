"""Holds `res_contingency` and the table of `check_security` against the oracle."""

from dataclasses import replace
from itertools import combinations, product
from math import inf

import numpy as np
import pandas as pd

import pp_robust_tep as tep
from tests import oracle
from tests.oracle.operation import asked_of, share_a_dispatch, survives
from tests.oracle.outages import load_mw, outages_of, parted_nodes, splits, under_both_names
from tests.oracle.shortfall import shortfall_range_mw
from tests.oracle.steps import has_limits, held_percent, lost_dclines

_TOLERANCE_MW = 1e-4


def possibly_set_aside(study, alone, net):
    """What the run may have set aside at each moment, given the outages that fail `alone`.

    It chooses among outages in conflict, and lists only those of circuits that it has built.
    """
    rules = study.options.get("contingencies")
    if not (rules and rules.unsurvivable == "report" and has_limits(rules)):
        return [alone]
    terms = rules, study.options.get("method", "affine"), study.options.get("shedding_cost")

    def choices(moment, failing):
        case, fullest = moment.case, oracle.everything_built(moment.case)

        def is_enough(keys):
            return share_a_dispatch(case, fullest, asked_of(case, fullest, rules, keys), *terms)

        rows = _by_outage(moment.rows(net.res_contingency))
        listed = [key for key, row in rows.items() if row.status == "set_aside"]
        known = failing | under_both_names(case, listed)
        if is_enough(failing) or not share_a_dispatch(case, fullest, [], *terms):
            return [failing]
        seen = known | under_both_names(case, rows)
        unlisted = [one.key for one in asked_of(case, fullest, rules, seen)]
        more = (own for size in range(len(unlisted) + 1) for own in combinations(unlisted, size))
        enough = list(filter(is_enough, map(known.union, more)))
        assert enough, f"with {set(known)} set aside, the rest are still in conflict"
        return enough

    return list(product(*map(choices, study.moments, alone)))


def check_contingency_table(study, best, net):
    schedule = study.schedule_in(net)
    for moment, set_aside in zip(study.moments, best.set_aside, strict=True):
        rows = _by_outage(moment.rows(net.res_contingency))
        _check_contingency_rows(study, moment.case, schedule[moment.period], set_aside, rows)
        paid_mw = moment.rows(net.res_operating_state).worst_shedding_mw.item()
        most_mw = (
            paid_mw + study.options["contingencies"].max_shedding_mw + _tolerance_mw(moment.case)
        )
        assert not any(row.worst_shedding_mw > most_mw for row in rows.values()), "too much is shed"
    listed = _by_outage(net.res_contingency.query("status == 'set_aside'"))
    assert len(listed) <= net.res_tep.n_set_aside.iloc[0] <= sum(map(len, best.set_aside))


def _check_contingency_rows(study, case, plan, set_aside, rows):
    contingencies = study.options["contingencies"]
    outages = {outage.key: outage for outage in outages_of(case, plan, contingencies)}
    assert rows.keys() == outages.keys(), f"res_contingency lists {list(rows)}, not {list(outages)}"
    for key, outage in outages.items():
        row, status = rows[key], "set_aside" if key in set_aside else "secure"
        status = "skipped" if _is_skipped(outage, contingencies) else status
        assert row.status == status, f"{key} is {status}, but the plan has {row}"
        _check_islanding(case, plan, outage, contingencies, row)
        if status == "secure":
            assert row.shortfall_mw == 0, row
            _check_steps(case, plan, outage, contingencies, row)
        elif (
            status == "set_aside"
            and row.shortfall_mw > 0
            and _is_one_step(case, outage, contingencies)
        ):
            most_mw = _worst_shortfall_mw(case, plan, outage, contingencies, study)
            assert 0 <= row.shortfall_mw <= most_mw + _tolerance_mw(case), (row, most_mw)


def _check_steps(case, plan, outage, rules, row):
    tolerance_mw = _tolerance_mw(case)
    assert not row.worst_redispatch_mw < -tolerance_mw, row
    if not rules.preventive and not held_percent(case, plan, outage, rules):
        assert np.isnan(row.worst_short_term_loading_percent), f"it has no second step: {row}"


def _is_one_step(case, outage, rules):
    """Over several steps, a shortfall has no one measure."""
    return outage is None or not (
        has_limits(rules) or (rules.preventive and lost_dclines(case, outage))
    )


def check_security_table(study, net):
    """`check_security` takes no shedding cost, but loads keep their own."""
    contingencies, method = study.options["contingencies"], study.options.get("method", "affine")
    table = tep.check_security(net, contingencies, method=method, progress=False)
    for moment in study.moments:
        _check_security_rows(moment.case, contingencies, method, _by_outage(moment.rows(table)))
    return _by_outage(table)


def _check_security_rows(case, contingencies, method, rows):
    plan = oracle.nothing_built(case)
    outages = {("intact", -1): None} | {o.key: o for o in outages_of(case, plan, contingencies)}
    assert rows.keys() == outages.keys(), f"check_security lists {list(rows)}, not {list(outages)}"
    holding = []
    for key, outage in outages.items():
        row = rows[key]
        if outage is not None:
            _check_islanding(case, plan, outage, contingencies, row)
        if outage is not None and _is_skipped(outage, contingencies):
            assert row.status == "skipped", row
        elif survives(case, plan, outage, contingencies, method):
            holding += [outage] * (outage is not None)
            if outage is None or not has_limits(contingencies):
                assert (row.status, row.shortfall_mw) == ("secure", 0), f"it is secure: {row}"
        elif row.status == "fails":
            _check_failure(case, plan, outage, contingencies, row)
        else:
            assert (row.status, method) == ("undecided", "affine"), f"it is not secure: {row}"
    if has_limits(contingencies) and holding:
        _check_conflicts(case, plan, contingencies, method, {one: rows[one.key] for one in holding})


def _check_conflicts(case, plan, rules, method, rows):
    """`rows` are those of the outages that each hold alone."""
    secure = [outage for outage, row in rows.items() if row.status == "secure"]
    assert share_a_dispatch(case, plan, secure, rules, method), "the secure share no dispatch"
    others = [row for row in rows.values() if row.status != "secure"]
    assert not (others and share_a_dispatch(case, plan, rows, rules, method)), (
        f"it is secure: {others}"
    )
    for row in others:
        if row.status == "conflict":
            at_point = oracle.at_point(case, _demand_in_set(case, row))
            assert not share_a_dispatch(at_point, plan, rows, rules), f"no conflict there: {row}"
        else:
            assert (row.status, method) == ("undecided", "affine"), f"it holds alone: {row}"


def _by_outage(table):
    return {(row.element_type, row.element): row for row in table.itertuples()}


def _is_skipped(outage, contingencies):
    return bool(outage.cut_off) and contingencies.islanding == "skip"


def _tolerance_mw(case):
    return _TOLERANCE_MW + 1e-6 * load_mw(case, range(case.n_buses))


def _check_islanding(case, plan, outage, contingencies, row):
    is_split = splits(case, plan, outage)
    assert row.islanding == is_split, f"islanding is wrong: {row}"
    surely = possibly = ()
    if is_split and contingencies.islanding != "balance":
        surely = possibly = parted_nodes(case, plan, outage)
    if contingencies.islanding == "trip" and (
        any(plan.circuits) or outage.members & case.offered.keys()
    ):
        # A circuit that is left may hold on to a part without carrying all of its load.
        possibly = outage.cut_off
    flexible = [one for one in case.generators if one.kind == "load"]
    least_mw = load_mw(case, surely) + sum(x.min_mw for x in flexible if x.bus in surely)
    most_mw = load_mw(case, possibly) + sum(x.max_mw for x in flexible if x.bus in possibly)
    tolerance_mw = _tolerance_mw(case)
    is_right = least_mw - tolerance_mw <= row.cut_off_mw <= most_mw + tolerance_mw
    assert is_right, f"from {least_mw} to {most_mw} MW are cut off: {row}"


def _worst_shortfall_mw(case, plan, outage, contingencies, study):
    """The shortfall is convex in the demand, so a vertex has the greatest."""
    case = _priced(case, study.options.get("shedding_cost"))
    corners = oracle.vertices(case)
    return max(shortfall_range_mw(case, plan, outage, contingencies, at)[1] for at in corners)


def _priced(case, shedding_cost):
    loads = [
        replace(one, shedding_cost=shedding_cost) if one.shedding_cost is None else one
        for one in case.loads
    ]
    return replace(case, loads=tuple(loads))


def _demand_in_set(case, row):
    point = pd.Series(row.demand, dtype=float).reindex(oracle.elements(case)).to_numpy()
    assert oracle.contains(case, point), f"the demand is outside the set: {row}"
    return point


def _check_failure(case, plan, outage, contingencies, row):
    point = _demand_in_set(case, row)
    at_point = oracle.at_point(case, point)
    assert not survives(at_point, plan, outage, contingencies), f"the demand is served: {row}"
    if not _is_one_step(case, outage, contingencies):
        assert row.shortfall_mw > 0, f"nothing is short: {row}"
        return
    least_mw, natural_mw = shortfall_range_mw(case, plan, outage, contingencies, point)
    if least_mw == inf:  # a phase shift overloads a loop, whatever is fed in
        return
    tolerance_mw = _tolerance_mw(case)
    is_right = least_mw - tolerance_mw <= row.shortfall_mw <= natural_mw + tolerance_mw
    assert is_right, f"from {least_mw} to {natural_mw} MW are short: {row}"
    # Were those that are named the only limits, it would fail by no less.
    named_mw = shortfall_range_mw(case, plan, outage, contingencies, point, row.limiting)[1]
    if natural_mw < inf and abs(row.shortfall_mw - natural_mw) <= tolerance_mw:
        assert named_mw >= natural_mw - tolerance_mw, f"more branches are in the way: {row}"
