import dataclasses
import os
import re

import numpy as np
import pandapower as pp
import pandas as pd
import presented_nets as nets
import pytest

import pp_robust_tep as tep
from tests.acceptance.small_grids import radial, triangle
from tests.oracle import Branch
from tests.oracle.nets import to_net


def test_the_plan_its_cost_and_its_guarantee(read):
    net = nets.garver()
    before, text = pp.to_json(net), read(net)
    assert "Investment 100 at the prices entered Operation, at most 856 for 1 h Total, at" in text
    assert "at most 956 with 1 h of operation The input does not say whether its prices" in text
    index = net.res_candidate_line.built.idxmax()  # more than one line is optimal
    bus = index + 2
    assert f"new line “{bus}-6” bus {bus}–6 Without it, a demand" in text
    assert "demand at 2 240.0 +48.0" in text
    for words in ("all load can be served", "κ = 2", "No outage is considered", "no AC check"):
        assert words in text
    assert "linear dispatch rule has a worst-case cost below this one's." in text
    assert "No: with these candidates and a linear dispatch rule, no plan is cheaper." in text
    assert "Not studied Outages: the plan may fail if any branch or generator is lost." in text
    assert "Without the plan Today's grid fails even with no outage." in text
    assert pp.to_json(net) == before


def test_outages_are_stated_with_their_mode(read):
    text = read(nets.garver(contingencies="n-1"))
    assert "Today's grid fails even with no outage" in text
    assert "any one of 8 outages" in text
    assert "may be redispatched" in text
    assert re.search(r"new line “\d-6” yes", text)
    options = tep.Contingencies(preventive=True, emergency_rating_percent=130)
    text = read(nets.garver(contingencies=options))
    assert "up to 130% of their normal limit. No redispatch is needed" in text


def test_shedding_is_never_called_full_service(read):
    net = to_net(radial(100, [Branch(0, 1, 0.1, 70)]))
    tep.run(net, shedding_cost=500)
    text = read(net)
    assert "up to 30.0 MW of load shed" in text
    assert "only with load shed. What it does not Up to 30.0 MW of load is shed." in text
    assert "500 per MWh" in text
    assert "known exactly" in text
    assert "all load" not in text


def test_a_path_plan_that_fails_under_dc_says_so_first(read):
    net = to_net(triangle(backup_mw=1))
    with pytest.warns(tep.TepWarning):
        tep.run(net, flow="path")
    text = read(net)
    assert text.index("fails under DC power flow") < text.index("Investment")
    assert "in the path flow model" in text


@pytest.mark.parametrize("status", ["time_limit", "interrupted", "bounded"])
def test_an_unfinished_run_is_not_called_optimal(read, status):
    net = nets.garver()
    net.res_tep = net.res_tep.assign(status=status, lower_bound=900.0, gap=56 / 956)
    text = read(net)
    assert "before this plan was proven the cheapest" in text
    assert "at most 56 with 1 h of operation: 56% of the investment, or 5.9% of the total" in text
    assert "below 900 with 1 h of operation." in text
    net.res_tep = net.res_tep.assign(lower_bound=-np.inf, gap=np.inf)
    assert "No lower bound was proven" in read(net)
    assert "optimal" not in text + read(net)


def test_the_open_gap_stands_beside_the_investment(read):
    net = tep.networks.garver6y()
    figures = {"lower_bound": 900.0, "gap": 56 / 956, "copper_plate_cost": 816.0, "grid_gap": 0.4}
    summary = dataclasses.replace(tep.run(net), **figures)
    for words in ("100.00 (open gap 56.00)", "(gap 5.858%, grid gap 40.000%)", "plate 816.00"):
        assert words in str(summary)
    net.res_tep = net.res_tep.assign(**figures)
    text = read(net)
    assert text.index("could save at most 56 ") < text.index("What to build")
    assert "would cost 816 for 1 h. The 56 that another plan could save at most is 40% of" in text
    net.res_tep = net.res_tep.drop(columns=["copper_plate_cost", "grid_gap"])  # as in release 0.2
    assert "grid gap" not in read(net)
    summary = tep.run(net, operating_hours=0)
    assert "grid gap" not in str(summary) + read(net)


def test_an_exact_run_without_a_rule(read):
    text = read(nets.without_rule())
    assert "Total, at most 7,900 " in text
    assert "No linear rule was found" in text
    assert "Loading in the critical scenarios" in text
    assert not any(words in text for words in ("rule below", "MW per MW", "Worst loading", "nan"))


def test_an_sdp_run_promises_redispatch_and_prices_the_rule(read):
    text = read(nets.garver(method="sdp"))
    assert "as the sdp method assumes. Under the rule below, the total is at most 956" in text
    assert "linear dispatch rule" not in text


def test_opened_lines_are_part_of_the_plan(read):
    net = to_net(triangle(switchable=True))
    tep.run(net, operating_hours=2, max_investment=7)
    text = read(net)
    assert "Open line 2" in text
    assert "invests at most 7 " in text


def test_a_set_from_history_says_what_it_leaves_out(read):
    net = tep.networks.garver6y(kappa=None)
    history = pd.DataFrame(np.random.default_rng(0).uniform(0.8, 1.1, (50, 5)) * [*net.load.p_mw])
    tep.create_cvar_uncertainty(net, history, 0.8, name="winter")
    tep.run(net, operating_hours=0)
    text = read(net)
    assert "winter: 5 loads may take any weighted mean of 50 observations" in text
    assert "more than 10% (α = 0.8). A single extreme observation can lie outside" in text
    assert "Operation is not counted" in text


@pytest.mark.parametrize(
    ("make", "kind"),
    [(nets.awkward, "json"), (nets.without_rule, "excel"), (nets.garver, "sqlite")],
)
def test_a_reloaded_net_gives_the_same_report(read, tmp_path, make, kind):
    net, path = make(), str(tmp_path / f"net.{kind.replace('excel', 'xlsx')}")
    getattr(pp, f"to_{kind}")(net, path, **({"include_results": True} if kind == "sqlite" else {}))
    assert read(getattr(pp, f"from_{kind}")(path)) == read(net)


def test_a_large_report_is_bounded_and_says_what_it_omits(read, tmp_path):
    text = read(nets.large())
    assert "12 largest of 60 uncertain elements" in text
    assert "the 25 that move most. All 260 are" in text
    assert (tmp_path / "report.html").stat().st_size < 900_000


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("load", "p_mw"),
        ("candidate_line", "construction_cost"),
        ("uncertainty_set", "kappa"),
        ("uncertain_element", "deviation_percent"),
        ("line", "max_i_ka"),
        ("gen", "max_p_mw"),
        ("poly_cost", "cp1_eur_per_mw"),
    ],
)
def test_input_edited_after_the_run_is_refused(tmp_path, table, column):
    net = nets.garver()
    net[table][column] *= 1.5
    with pytest.raises(tep.InputError, match="has changed"):
        tep.report(net, tmp_path / "report.html")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("column", "value", "part"),
    [
        ("construction_cost", 1.0, "candidates"),
        ("to_bus", 0, "connections"),
        ("max_i_ka", 9.0, "branches"),
        ("emergency_rating_percent", 120.0, "emergency ratings"),
    ],
)
def test_an_edit_of_a_rejected_candidate_is_noticed(tmp_path, column, value, part):
    net = nets.garver()
    rejected = net.res_candidate_line.index[~net.res_candidate_line.built][0]
    net.candidate_line.loc[rejected, column] = value
    with pytest.raises(tep.InputError, match=f"{part}: the net has changed"):
        tep.report(net, tmp_path / "report.html")


def test_a_set_edited_after_a_run_without_a_rule_is_noticed(tmp_path):
    net = nets.without_rule()
    net.uncertainty_set["kappa"] *= 0.5
    with pytest.raises(tep.InputError, match="uncertainty sets: the net has changed"):
        tep.report(net, tmp_path / "report.html")


@pytest.mark.parametrize("kind", ["json", "excel", "pickle", "sqlite"])
def test_saving_renaming_and_reordering_are_no_edits(tmp_path, kind):
    net = tep.networks.garver6y()
    net.line["length_km"] *= 1 + np.pi / 1e4
    tep.run(net, shedding_cost=1e3 / 3)
    path = str(tmp_path / {"excel": "net.xlsx", "pickle": "net.p"}.get(kind, f"net.{kind}"))
    getattr(pp, f"to_{kind}")(net, path, **({"include_results": True} if kind == "sqlite" else {}))
    net = getattr(pp, f"from_{kind}")(path)
    net.bus["name"], net.line = "renamed", net.line.iloc[::-1]
    assert "renamed" in tep.report(net, tmp_path / "report.html").read_text(encoding="utf-8")


def test_checksums_keep_the_values_that_saved_nets_hold():
    released = [188.9948693, 615.8735294, 38.8782254, 41.8830077, 42.8243388, 3.5510489, 57.8739491]
    found = list(nets.garver().res_tep_checksum.checksum)
    assert found[: len(released)] == pytest.approx(released, abs=1e-6)


def test_results_without_checksums_still_get_a_report_and_its_checks(tmp_path):
    net = nets.garver()
    del net["res_tep_checksum"]
    assert tep.report(net, tmp_path / "report.html").exists()
    net.uncertainty_set["kappa"] = 3.0
    with pytest.raises(tep.InputError, match="has changed"):
        tep.report(net, tmp_path / "report.html")


def test_without_uncertainty_no_rule_qualifies_the_optimum(tmp_path):
    net = tep.networks.garver6()
    tep.run(net, operating_hours=0)
    page = tep.report(net, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "With these candidates, no plan has" in page
    assert "might be cheaper" not in page


def test_bad_arguments_are_named(tmp_path):
    with pytest.raises(tep.InputError, match="no results"):
        tep.report(tep.networks.garver6y(), tmp_path / "report.html")
    for path in (tmp_path, tmp_path / "missing" / "report.html", None):
        with pytest.raises(tep.InputError, match="path"):
            tep.report(nets.garver(), path)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_earlier_report(tmp_path, monkeypatch, failure):
    def fail(_):
        raise failure

    path = tmp_path / "report.html"
    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(tep.InputError if isinstance(failure, OSError) else KeyboardInterrupt):
        tep.report(nets.garver(), path)
    assert (os.listdir(tmp_path), path.read_text()) == (["report.html"], "earlier")
