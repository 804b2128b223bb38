"""What reads a plan, over periods and states: judged by `rundcpp` and by enumeration."""

import copy
from functools import cache
from math import inf

import pandapower as pp
import pandas as pd
import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.checks import close_to
from tests.acceptance.replay import assert_secure
from tests.oracle import Branch, Candidate, Case, Generator, Load

GROWTH = {2030: 0.6, 2035: 1.0}
STATES = {"peak": (10, 1.0, 1.0), "heat": (20, 0.8, 0.6)}
"""Hours, the scaling of the load, and the derating of the old lines."""
WHEN = ["year", "operating_state"]


def town():
    """Two lines of 100 MW bring power at 1 to a town that has 20 MW of its own at 5."""
    line = Branch(0, 1, 0.1, 100)
    generators = Generator(0, 1000, 1), Generator(1, 20, 5)
    offer = Candidate(line, 1000, max_circuits=3)
    net = oracle.to_net(Case(2, (Load(1, 150),), generators, (line, line), (offer,)))
    net.candidate_line["lifetime_years"] = 40.0
    for year, growth in GROWTH.items():
        tep.create_period(net, year, 5, {("load", "p_mw"): 150 * growth})
    for name, (hours, scaling, df) in STATES.items():
        values = {("load", "scaling"): scaling, ("line", "df"): df}
        tep.create_operating_state(net, name, hours, values)
    return net


def rows_in(table, year, state):
    return table[(table.year == year) & (table.operating_state == state)]


def uncertain_town():
    tep.create_budget_uncertainty(net := town(), 1, deviation_percent=10)
    return net


@cache
def _solved(cost_at):
    tep.run(net := uncertain_town(), contingencies="n-1", discount_rate=0.05, cost_at=cost_at)
    return net


def solved(cost_at="worst"):
    return copy.deepcopy(_solved(cost_at))


@pytest.mark.parametrize("cost_at", ["worst", "reference"])
@pytest.mark.parametrize(("year", "first", "n_lines"), [(2034, 2030, 2), (2035, 2035, 3)])
def test_each_year_and_state_replays_at_its_peak_after_an_outage(cost_at, year, first, n_lines):
    net = solved(cost_at)
    for state, (_, scaling, df) in STATES.items():
        when, load_mw = {"year": year, "operating_state": state}, 150 * GROWTH[first] * scaling
        planned = assert_secure(tep.apply_plan(net, **when))
        assert planned.res_load.p_mw.sum() == close_to(load_mw)
        assert planned.line.df.tolist() == [df, df, 1][:n_lines]
        assert not any(len(planned.get(name, ())) for name in ("period", "res_build"))
        stored = rows_in(net.res_dispatch, first, state)
        pd.testing.assert_series_equal(tep.dispatch(net, **when).p_mw, stored.p_mw)
        for outage in (None, ("line", 0)):
            case = when | {"load": {0: 1.1 * load_mw}, "outage": outage}
            planned = assert_secure(tep.apply_plan(net, **case))
            assert planned.line.in_service.sum() == n_lines - bool(outage)
            assert planned.res_load.p_mw.sum() == close_to(1.1 * load_mw)
            assert planned.res_gen.p_mw.tolist() == close_to(
                tep.dispatch(net, **case).p_mw.tolist()
            )


def test_the_last_period_is_the_default_and_a_state_must_be_named():
    net = solved()
    assert tep.dispatch(net, operating_state="peak").p_mw.sum() == close_to(150)
    with pytest.raises(tep.InputError, match=r"(?s)'peak', 'heat'.*2030 to 2034, 2035 to 2039"):
        tep.apply_plan(net, year=2040)
    with pytest.raises(tep.InputError, match="no state 'frost'"):
        tep.dispatch(net, operating_state="frost")
    tep.run(plain := tep.networks.garver6y(kappa=None))
    with pytest.raises(tep.InputError, match="no period has 2030; the net has none"):
        tep.dispatch(plain, year=2030)


def test_errors_name_the_year_and_state():
    net, when = solved(), {"year": 2031, "operating_state": "heat"}
    with pytest.raises(tep.InputError, match=r"is not built.*\(in 2030, heat\)"):
        tep.dispatch(net, outage=("candidate_line", 0), **when)
    with pytest.raises(tep.InfeasibleError, match="In 2030, heat") as info:
        tep.apply_plan(net, load={0: 81}, outage=("line", 0), **when)
    assert (info.value.year, info.value.operating_state) == (2030, "heat")


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("period", "n_years", 4),
        ("operating_state", "hours", 11),
        ("element_value", "value", 91),
        ("element_value", "column", "q_mvar"),
    ],
)
def test_an_edit_of_periods_states_or_values_is_noticed(table, column, value):
    net = solved()
    net[table].loc[0, column] = value
    for read in (tep.dispatch, tep.apply_plan, tep.check_ac):
        with pytest.raises(tep.InputError, match=f"^{table}: the net has changed"):
            read(net, year=2035, operating_state="peak")


def test_a_period_added_after_a_plain_run_is_noticed():
    tep.run(net := tep.networks.garver6y(kappa=None))
    tep.create_period(net, 2030, 1)
    with pytest.raises(tep.InputError, match="the net has changed"):
        tep.apply_plan(net)


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_a_saved_schedule_replays(suffix, tmp_path):
    net, path = solved(), str(tmp_path / f"net.{suffix}")
    (pp.to_json if suffix == "json" else pp.to_excel)(net, path)
    case = {"year": 2030, "operating_state": "heat", "load": {0: 79}, "outage": ("line", 1)}
    planned = assert_secure(tep.apply_plan(tep.read_net(path), **case))
    assert planned.res_gen.p_mw.tolist() == close_to(tep.dispatch(net, **case).p_mw.tolist())


def test_security_is_checked_in_every_period_and_state():
    table = tep.check_security(net := uncertain_town())
    assert len(table) == 4 * 3
    for row in table.itertuples():
        _, scaling, df = STATES[row.operating_state]
        n_lines = 2 if row.element_type == "intact" else 1
        short_mw = max(1.1 * 150 * GROWTH[row.year] * scaling - 20 - 100 * df * n_lines, 0)
        assert (row.status == "fails", row.shortfall_mw) == (short_mw > 0, close_to(short_mw))
    own = rows_in(table, 2035, "heat").reset_index(drop=True)
    pd.testing.assert_frame_equal(tep.check_security(net, year=2037, operating_state="heat"), own)
    planned = tep.apply_plan(solved(), operating_state="heat")
    assert set(tep.check_security(planned).status) == {"secure"}
    with pytest.raises(tep.InputError) as info:
        tep.check_security(net, method="sdp", year=inf, operating_state=0)
    assert {own.column for own in info.value.problems} == {"method", *WHEN}
