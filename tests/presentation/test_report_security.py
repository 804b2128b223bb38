import pandapower as pp
import presented_nets as nets
import pytest
from matplotlib.figure import Figure

import pp_robust_tep as tep
from pp_robust_tep.reporting import outage_table, today

pytestmark = pytest.mark.filterwarnings("ignore:outages that fail even")


def planned(**rules):
    net = nets.spur()
    return net, str(tep.run(net, contingencies=tep.Contingencies(**rules)))


def test_todays_failures_stand_beside_the_plan(read):
    net, summary = planned(islanding="skip")
    before, text = pp.to_json(net), read(net)
    assert "Today's grid fails after 2 of 2 outages tested." in text
    assert "The plan is secure after 3 outages. It does not cover 1 skipped." in text
    assert "secure 0 3 fails 2 0 skipped 1 1 In all 3 4" in text
    assert "Unserved today (MW) With the plan <i>north line 1 (plant–town) 40.0 secure" in text
    assert "line 1 (plant–town): today: the grid fails if it is lost, 40.0 MW" in text
    assert "line 2 (town–farm) 20.0" in text
    assert "It does not cover 1 outage that would split today's grid: up to 20.0 MW of" in text
    assert "any one of 3 outages" in text
    assert "Nothing is promised after 1 outage that would split today's grid" in text
    assert "skipped: the plan need not survive them" in summary
    assert pp.to_json(net) == before


def test_an_outage_set_aside_is_never_counted_as_survived(read):
    net, summary = planned(unsurvivable="report")
    text = read(net)
    assert text.index("every candidate built: up to 20.0 MW cannot be") < text.index("Investment")
    assert "any one of 3 outages" in text
    assert "Shortfall (MW) line 2 (town–farm) yes 20.0" in text
    assert "no branch: the grid splits 20.0 set aside" in text
    assert "line 2 (town–farm): with the plan: its loss is set aside" in text
    assert "1, NOT SECURE" in summary
    ax = tep.plotting.plot_grid(net, ax=Figure().subplots())
    assert [len(c.get_offsets()) for c in ax.collections if c.get_gid() == "set_aside"] == [1]
    assert ax.figure.axes[-1].get_ylabel() == "worst loading, intact grid (%)"


def test_load_that_trips_is_stated(read):
    net, summary = planned(islanding="trip", preventive=True)
    text = read(net)
    verdict = text[: text.index("Investment")]
    assert "and after 3 of the 4 outages, with all load served" in verdict
    assert "1 outage still cuts off load: up to 20.0 MW at the reference demand, after" in verdict
    assert "but for the load that 1 of them cut off: up to 20.0 MW" in text
    assert "secure after 3 outages, and survives 1 more with a loss of load" in text
    assert "unless generation or load is lost with it" in text
    assert "may lose its load" in summary


def test_today_is_held_to_the_ratings_and_outages_of_the_run(read):
    assert "is secure, intact and after the 1 outage tested" in read(
        planned(lines=[0], emergency_rating_percent=150)[0]
    )
    net = nets.spur()
    net.line["emergency_rating_percent"] = [150, None, None]
    tep.run(net, contingencies=tep.Contingencies(islanding="skip"))
    text = read(net)
    assert "fails after 1 of 2" in text
    assert "their own emergency rating, or without one 100%" in text


@pytest.mark.parametrize("kind", ["json", "excel"])
def test_groups_show_their_members_also_after_saving(read, tmp_path, kind):
    net, _ = planned(groups={"river": [("line", 0), ("line", 1)]}, unsurvivable="report")
    text = read(net)
    assert "river <i>north, line 1 (plant–town) fails set aside" in text
    assert "A group is one outage of all its members" in text
    path = str(tmp_path / f"net.{kind.replace('excel', 'xlsx')}")
    getattr(pp, f"to_{kind}")(net, path)
    assert read(getattr(pp, f"from_{kind}")(path)) == text


def test_what_was_not_tested_today_is_not_called_secure(read):
    net, _ = planned(islanding="skip")
    assert "Today's grid was not tested. The plan" in read(net, security_time_limit_s=0)
    assert "Today's grid is not proven secure" in read(net, security_time_limit_s=1e-9)
    with pytest.raises(tep.InputError, match="security_time_limit_s"):
        read(net, security_time_limit_s=-1)


@pytest.mark.surviving_bugs
def test_a_failed_check_of_today_does_not_cost_the_report(read, monkeypatch):
    def fail(*_, **__):
        raise tep.SolverError("HiGHS failed")

    monkeypatch.setattr(today, "check_security", fail)
    with pytest.warns(tep.TepWarning, match="HiGHS failed"):
        assert "Today's grid was not tested" in read(planned(islanding="skip")[0])


def test_results_of_release_0_2_have_only_secure_outages(read):
    net, _ = planned(lines=[0, 1])
    text = read(net)
    net.res_contingency = net.res_contingency.drop(columns=["status", "cut_off_mw", "shortfall_mw"])
    net.res_tep = net.res_tep.drop(columns=["islanding", "n_set_aside"])
    del net["res_contingency_group"]
    assert read(net) == text


def test_many_outages_make_no_long_tables(read, monkeypatch):
    net = nets.spur()
    for _ in range(40):
        bus = pp.create_bus(net, 110)
        pp.create_load(net, bus, 0.5)
        pp.create_line_from_parameters(net, 0, bus, 1, 0, 0.4, 0, 1)
    tep.run(net, contingencies=tep.Contingencies(unsurvivable="report"))
    monkeypatch.setattr(outage_table, "_MOST_ROWS", 42)
    text = read(net)
    assert "32 more rows Listed: the 42 worst. All 43 are" in text
    assert "31 more rows Where today's grid fails" in text


def test_shedding_after_an_outage_is_no_full_service(read):
    net, _ = planned(lines=[0, 1])
    net.res_contingency["worst_shedding_mw"] = [0.0, 7.5, 0.0]
    text = read(net)
    assert "after 2 of the 3 outages, with all load served" in text
    assert "Load is shed after 1 outage: up to 7.5 MW in all, after the loss of line 1" in text
    assert "Worst loading (%) Redispatch (MW) Load shed (MW)" in text


def test_outages_in_conflict_are_not_called_secure(read, monkeypatch):
    def in_conflict(*arguments, **options):
        return tep.check_security(*arguments, **options).assign(status=["secure", "conflict"])

    monkeypatch.setattr(today, "check_security", in_conflict)
    text = read(planned(lines=[0], emergency_rating_percent=150)[0])
    assert "each outage on its own, but not all from one dispatch" in text
    assert "Today's grid is not secure: no one dispatch survives 1 of 1" in text
