"""HVDC candidates and phase shifters, against enumeration and pandapower's own power flow."""

from math import inf

import numpy as np
import pandapower as pp
import pytest

import pp_robust_tep as tep
from pp_robust_tep.search import method as methods
from tests.oracle import optimum, steered
from tests.oracle.steered import HOURS, random_net

RULES = {
    "intact": None,
    "balance": tep.Contingencies(emergency_rating_percent=115),
    "trip": tep.Contingencies(islanding="trip"),
    "preventive-skip": tep.Contingencies(
        preventive=True, islanding="skip", emergency_rating_percent=130
    ),
    "preventive-trip": tep.Contingencies(
        preventive=True, islanding="trip", emergency_rating_percent=115
    ),
    "preventive-balance": tep.Contingencies(preventive=True, emergency_rating_percent=130),
}


def check_against_enumeration(seed, method, rules, monkeypatch):
    options = {"method": method, "contingencies": rules}
    best = optimum(steered.steered_case(seed), operating_hours=HOURS, **options).objective
    for benders in (False, True):
        monkeypatch.setattr(methods, "_suits_benders", lambda problem, own=benders: own)
        net = random_net(seed)
        if best == inf:
            with pytest.raises(tep.InfeasibleError):
                tep.run(net, operating_hours=HOURS, **options)
            continue
        summary = tep.run(net, operating_hours=HOURS, gap=1e-6, **options)
        assert summary.objective == pytest.approx(best, rel=1e-5)
        assert summary.lower_bound <= best * (1 + 1e-6)
    return net if best < inf else None


def replayed(net, limit_percent=100.0, **arguments):
    """The planned net, once `rundcpp` has found it balanced and within its limits."""
    planned = tep.apply_plan(net, **arguments)
    require_secure(planned, limit_percent)
    trafos, links = planned.trafo[planned.trafo.in_service], planned.dcline
    assert trafos.shift_degree.between(
        trafos.min_shift_degree - 1e-5, trafos.max_shift_degree + 1e-5
    ).all()
    assert (links.p_mw.abs() <= links.max_p_mw + 1e-4).all()
    return planned


def require_secure(planned, limit_percent):
    pp.rundcpp(planned)
    assert np.allclose(planned.res_gen.p_mw, planned.gen.p_mw, atol=1e-3)
    assert np.allclose(planned.res_ext_grid.p_mw, 0, atol=1e-3)
    assert np.allclose(planned.res_load.p_mw, planned.load.p_mw, atol=1e-3)
    for table in (planned.res_line, planned.res_trafo):
        assert table.loading_percent.max() <= limit_percent + 1e-3


def check_replays(net, rules):
    planned, flows = replayed(net), net.res_tep_branch.set_index(["element_type", "element"]).p_mw
    for table, column in (("line", "p_from_mw"), ("trafo", "p_hv_mw"), ("dcline", "p_from_mw")):
        rows = planned[table].reindex(columns=["candidate_type", "candidate"]).astype(object)
        keys = [
            (kind, int(element)) if isinstance(kind, str) else (table, index)
            for index, kind, element in rows.itertuples()
        ]
        for key in set(keys):
            total_mw = planned[f"res_{table}"][column][[own == key for own in keys]].sum()
            assert total_mw == pytest.approx(flows[key], abs=1e-4)
    peak = {1: net.load.p_mw[1] * (1 + steered.DEVIATION)}
    if net.res_tep.affine_objective.notna().all():
        shift_degree = (
            tep.dispatch(net, load=peak).set_index(["element_type", "element"]).shift_degree
        )
        assert replayed(net, load=peak).trafo.shift_degree[0] == pytest.approx(
            shift_degree["trafo", 0]
        )
    for row in net.res_contingency.query("status == 'secure'").itertuples():
        outage = row.element_type, row.element
        if outage[0] != "line" or outage[1] == 4:
            replayed(net, rules.emergency_rating_percent, load=peak, outage=outage)


@pytest.mark.parametrize(
    ("seed", "method", "rules"),
    [
        (6, "exact", "intact"),
        (2, "affine", "trip"),
        (7, "exact", "balance"),
        (4, "affine", "preventive-trip"),
    ],
)
def test_both_masters_find_the_optimum_and_rundcpp_replays_it(seed, method, rules, monkeypatch):
    check_replays(check_against_enumeration(seed, method, RULES[rules], monkeypatch), RULES[rules])
