"""The report's reasons, and the report and the plots over periods and states."""

import numpy as np
import pandapower as pp
import pandas as pd
import presented_nets as nets
import pytest
from matplotlib.figure import Figure

import pp_robust_tep as tep
from pp_robust_tep.reporting import projects

HARBOUR = "the loss of North–Cliff overloads North–Harbour by 38 MW in the winter peak of 2035."


def test_the_report_opens_with_the_projects_and_their_reasons(read):
    net = nets.scheduled()
    before, text = pp.to_json(net), read(net)
    # The ten years weigh 8.1078 at 5%, and the last five 3.5619.
    assert "Saves 2.1 times its cost. 2030 1 1,900,000 15,404,861" in text
    assert f"Without it, {HARBOUR}" in text
    assert "2035 1 412,345 1,468,720 Total 2 2,312,345 16,873,581" in text
    assert text.index(HARBOUR) < text.index("Map") < text.index("What is guaranteed")
    assert pp.to_json(net) == before
    assert read(pp.from_json_string(before)) == text


def test_reasons_that_were_not_found_are_not_made_up(read):
    net = nets.scheduled()
    text = read(net, appraisal_time_limit_s=0, security_time_limit_s=0)
    assert "What to build Project Year Circuits Cost (a year) Cost (discounted over" in text
    text = read(net, appraisal_time_limit_s=1e-9, security_time_limit_s=0)
    assert "Not decided in the time given: 2." in text
    assert "Without it" not in text
    with pytest.raises(tep.InputError, match="appraisal_time_limit_s"):
        read(net, appraisal_time_limit_s="soon")


@pytest.mark.surviving_bugs
def test_a_failed_appraisal_does_not_cost_the_report(read, monkeypatch):
    def fail(*_, **__):
        raise tep.SolverError("HiGHS failed")

    monkeypatch.setattr(projects, "appraise", fail)
    with pytest.warns(tep.TepWarning, match="HiGHS failed"):
        assert "What to build Project Circuits" in read(nets.garver())


def test_the_timeline_and_the_costs_of_each_year_and_state(read):
    text = read(nets.scheduled())
    assert "2030–2034 2035–2039 new line “North–Town” +1 new line “North–Harbour” +1" in text
    # At worst 120 MW come to the port and 200 to the town at 10, and 145 are made there at 30.
    # The years 2035 to 2039 weigh 3.56 at 5%.
    assert "2035–2039: winter peak 2,000 7,550 15,100,000 53,784," in text
    assert "2035–2039: investment 2,312,345 8,236,275 2035–2039: summer <i>night 6,760" in text
    for words in (
        "in every period and operating state, all load can be served",
        "any one of 2 outages",
        "operation of the intact grid cost at most 199.6 million discounted over 2030–2039, even",
        "discounted to 2030 at 5%, and nothing after the last year counts. A year has 8,760 h",
        "a full deviation of 3.0 to 45.0 MW",
    ):
        assert words in text


@pytest.mark.parametrize(
    ("cost_at", "words"),
    [("reference", "if every hour is at the reference"), ("mean", "hours are like the samples")],
)
def test_a_cost_that_is_not_the_worst_is_not_called_so(read, cost_at, words):
    net = tep.networks.garver6y(kappa=None)
    history = pd.DataFrame(np.random.default_rng(0).uniform(0.8, 1.1, (9, 5)) * [*net.load.p_mw])
    tep.create_cvar_uncertainty(net, history, 0.5)
    tep.run(net, cost_at=cost_at)
    text = read(net)
    assert words in text
    assert "Costs assume the cheapest dispatch" in text
    for untrue in ("worst one", "worst-case cost", "Total, at most", "Dispatch follows the rule"):
        assert untrue not in text


def test_groups_and_a_set_of_one_state_are_stated(read):
    net = tep.networks.garver6y(kappa=None)
    tep.create_budget_uncertainty(net, 1, deviation_percent=5, groups=pd.Series([*"aabbb"]))
    for name in ("day", "night"):
        tep.create_operating_state(net, name, 1)
    net.uncertainty_set["operating_state"] = "day"
    tep.run(net)
    text = read(net)
    assert "They form 2 groups. The members of a group move only together" in text
    assert "It applies only in: day." in text
    assert "When to build" not in text


@pytest.mark.filterwarnings("ignore:.*are set aside")
def test_an_outage_set_aside_in_one_year_is_not_promised(read):
    net = nets.spur()
    tep.create_period(net, 2030, 1, {("load", "p_mw"): {1: 0.0}})
    tep.create_period(net, 2031, 1)
    tep.run(net, contingencies=tep.Contingencies(candidates=False, unsurvivable="report"))
    assert net.res_contingency.query("element == 2").status.tolist() == ["secure", "set_aside"]
    text = read(net)
    assert "any one of 2 outages" in text
    assert "(set aside), in at least one period or state." in text


def test_a_retired_branch_is_named_and_its_loss_is_tested_today(read):
    net = nets.spur()
    net.candidate_line["replaces"], net.candidate_line["parallel"] = 1, 2
    tep.run(net, contingencies=tep.Contingencies(islanding="skip"))
    text = read(net)
    assert "replaces line 1 (plant–town)" in text
    assert "line 1 (plant–town) <i>north 40.0 retired" in text


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("period", "n_years", 6),
        ("period", "year", 2036),
        ("operating_state", "hours", 2001.0),
        ("element_value", "value", 1.4),
        ("candidate_line", "lifetime_years", 40.0),
        ("candidate_line", "earliest_year", 2035),
    ],
)
def test_an_edit_of_periods_or_states_is_noticed(tmp_path, table, column, value):
    net = nets.scheduled()
    net[table].loc[net[table].index[-1], column] = value
    with pytest.raises(tep.InputError):
        tep.report(net, tmp_path / "report.html")


def drawn(plot, net, **options):
    return plot(net, ax=Figure().subplots(), **options)


def routes(ax, state):
    return [key for own in ax.collections if own.get_gid() == state for key in own.info]


def test_a_map_shows_the_circuits_of_its_year():
    net = nets.scheduled()
    early, late = (drawn(tep.plotting.plot_grid, net, year=year) for year in (2032, None))
    assert (early.get_title(), late.get_title()) == ("2030, winter peak", "2035, winter peak")
    assert routes(early, "built") == [("candidate_line", 1)]
    assert routes(early, "later") == [("candidate_line", 0)]
    assert len(routes(late, "built")) == 2
    assert len(routes(drawn(tep.plotting.plot_grid, nets.coast()), "candidate")) == 2
    with pytest.raises(tep.InputError, match="no period has 2040"):
        drawn(tep.plotting.plot_grid, net, year=2040)


def test_a_rule_is_that_of_its_state():
    net = nets.scheduled()
    winter = drawn(tep.plotting.plot_rule, net).images[0].get_array()
    summer = drawn(tep.plotting.plot_rule, net, operating_state="summer <i>night").images[0]
    assert np.allclose(winter, np.eye(2))
    assert np.allclose(summer.get_array()[0], 1)
    assert drawn(tep.plotting.plot_bounds, net).lines


def test_a_timeline_has_a_bar_from_each_step():
    ax = drawn(tep.plotting.plot_timeline, nets.scheduled())
    assert [(bar.get_x(), bar.get_width()) for bar in ax.patches] == [(2030, 10), (2035, 5)]
    assert ax.get_yticklabels()[1].get_text() == "new line “North–Harbour”"
    with pytest.raises(tep.InputError, match="needs periods"):
        drawn(tep.plotting.plot_timeline, nets.garver())
