"""Holds `res_contingency` and the table of `check_security` against the oracle."""

from dataclasses import replace
from math import inf

import numpy as np
import pandas as pd

import pp_robust_tep as tep
from tests import oracle
from tests.oracle.operation import survives
from tests.oracle.outages import load_mw, outages_of, parted_load_mw, splits
from tests.oracle.shortfall import shortfall_range_mw

_TOLERANCE_MW = 1e-4


def check_contingency_table(study, best, net):
    schedule = study.schedule_in(net)
    for moment, set_aside in zip(study.moments, best.set_aside, strict=True):
        rows = _by_outage(moment.rows(net.res_contingency))
        _check_contingency_rows(study, moment.case, schedule[moment.period], set_aside, rows)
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
        elif status == "set_aside" and not np.isnan(row.shortfall_mw):
            most_mw = _worst_shortfall_mw(case, plan, outage, contingencies, study)
            assert 0 <= row.shortfall_mw <= most_mw + _tolerance_mw(case), (row, most_mw)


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
    for key, outage in outages.items():
        row = rows[key]
        if outage is not None:
            _check_islanding(case, plan, outage, contingencies, row)
        if outage is not None and _is_skipped(outage, contingencies):
            assert row.status == "skipped", row
        elif survives(case, plan, outage, contingencies, method):
            assert (row.status, row.shortfall_mw) == ("secure", 0), f"it is secure: {row}"
        elif row.status == "fails":
            _check_failure(case, plan, outage, contingencies, row)
        else:
            assert (row.status, method) == ("undecided", "affine"), f"it is not secure: {row}"


def _by_outage(table):
    return {(row.element_type, row.element): row for row in table.itertuples()}


def _is_skipped(outage, contingencies):
    return bool(outage.cut_off) and contingencies.islanding == "skip"


def _tolerance_mw(case):
    return _TOLERANCE_MW + 1e-6 * load_mw(case, range(case.n_buses))


def _check_islanding(case, plan, outage, contingencies, row):
    is_split = splits(case, plan, outage)
    assert row.islanding == is_split, f"islanding is wrong: {row}"
    least_mw = most_mw = 0.0
    if is_split and contingencies.islanding != "balance":
        least_mw = most_mw = parted_load_mw(case, plan, outage)
    if contingencies.islanding == "trip" and (
        any(plan.circuits) or outage.members & case.offered.keys()
    ):
        # A circuit that is left may hold on to a part without carrying all of its load.
        most_mw = load_mw(case, outage.cut_off)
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


def _check_failure(case, plan, outage, contingencies, row):
    point = pd.Series(row.demand, dtype=float).reindex(oracle.elements(case)).to_numpy()
    assert oracle.contains(case, point), f"the demand is outside the set: {row}"
    at_point = oracle.at_point(case, point)
    assert not survives(at_point, plan, outage, contingencies), f"the demand is served: {row}"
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
